// What scene.py writes. A parcel is known by its row; in pictures, its code is that plus one.

/**
 * @typedef {object} Parcels
 * @property {number[]} labels
 * @property {string[]} names
 * @property {string[]} colors
 * @property {string[] | null} networks
 * @property {string[]} facts of its size and place
 * @property {number[]} order the rows, as the matrix has them
 *
 * @typedef {object} Volume its axes run to the right, the front and the top
 * @property {number[]} shape
 * @property {number[]} voxelSizes
 * @property {number[][]} affine
 * @property {string} codes
 * @property {number[]} greyShape of the anatomy, which fills the same box
 * @property {string} greys
 * @property {(number[] | null)[]} anchors a voxel within each parcel
 *
 * @typedef {{name: string, width: number, height: number, codes: string, light: string}} Cortex
 * @typedef {{low: number, high: number, colors: string[], isClipped?: boolean}} Scale
 * @typedef {{name: string, numbers: (number | null)[], scale: Scale}} Values
 *
 * @typedef {object} Packed
 * @property {string} name
 * @property {string} steps
 * @property {number | null} step null if they are the values themselves
 * @property {(number | null)[]} diagonal
 * @property {boolean} isSymmetric
 * @property {Scale} scale
 *
 * @typedef {object} Scene
 * @property {Parcels} parcels
 * @property {Volume | null} volume
 * @property {Cortex[]} cortex
 * @property {Values[]} values
 * @property {Packed[]} connectomes
 */

/** @typedef {{name: string, scale: Scale, at: (row: number, column: number) => number}} Connectome */

export const NONE = -1; // no row
const MISSING_STEP = -32768;

/** The bytes of text that is deflated and in base 64. @param {string} text */
export function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Response(stream).arrayBuffer();
}

/**
 * Of a symmetric one, only the lower triangle is stored.
 * @param {Packed} packed
 * @param {number} count of the parcels
 * @returns {Promise<Connectome>}
 */
export async function openConnectome(packed, count) {
  const bytes = await unpack(packed.steps);
  const steps = packed.step === null ? new Float32Array(bytes) : new Int16Array(bytes);

  /** @param {number} row @param {number} column */
  function at(row, column) {
    if (row === column) return packed.diagonal[row] ?? NaN;
    const later = Math.max(row, column);
    const inTriangle = (later * (later + 1)) / 2 + Math.min(row, column);
    const nSteps = steps[packed.isSymmetric ? inTriangle : row * count + column];
    if (packed.step === null) return nSteps;
    return nSteps === MISSING_STEP ? NaN : nSteps * packed.step;
  }
  return { name: packed.name, scale: packed.scale, at };
}

/** To three digits. @param {number | null} number */
export function formatted(number) {
  if (number === null || Number.isNaN(number)) return "n/a";
  return String(Math.abs(number) >= 1000 ? Math.round(number) : Number(number.toPrecision(3)));
}
