// Three slices through one voxel.

import { element, onArrows, pixelUnder, within } from "./dom.js";
import { Picture } from "./picture.js";
import { unpack } from "./scene.js";

/** @typedef {import("./scene.js").Volume} Volume */
/** @typedef {import("./picture.js").Look} Look */
/** @typedef {{volume: Volume, codes: Uint16Array, greys: Uint8Array}} Voxels */

const LONGEST_SIDE = 380; // pixels
const SLICE_NAMES = ["Sagittal", "Coronal", "Axial"];
const ON_ANATOMY = 0.72; // the opacity of parcels

/** How far apart the neighbours along each axis are stored. @param {number[]} shape */
function stridesOf(shape) {
  return [shape[1] * shape[2], shape[2], 1];
}

/** For each of some pixels, the index along an axis. @param {number} nPixels @param {number} length */
function indicesOf(nPixels, length) {
  return Array.from(
    { length: nPixels },
    (_, pixel) => Math.floor(((pixel + 0.5) * length) / nPixels),
  );
}

/** One slice, across `axis`. The other two axes run to the right and up. */
class Slice {
  /** @param {Voxels} voxels @param {number} axis */
  constructor(voxels, axis) {
    const { shape, voxelSizes } = voxels.volume;
    const extents = shape.map((length, each) => length * voxelSizes[each]);
    const pixels = extents.map((extent) =>
      Math.ceil((LONGEST_SIDE * extent) / Math.max(...extents))
    );
    this.voxels = voxels;
    this.axis = axis;
    this.across = axis === 0 ? 1 : 0;
    this.up = axis === 2 ? 1 : 2;
    this.place = -1;

    const name = `${SLICE_NAMES[axis]} slice`;
    this.picture = new Picture(name, pixels[this.across], pixels[this.up], ON_ANATOMY);
    this.slider = element("input", {
      type: "range",
      max: `${shape[axis] - 1}`,
      "aria-label": name,
    });
    this.position = element("span");
    const [start, end] = axis === 0 ? "PA" : "LR";
    const caption = element(
      "figcaption",
      {},
      element("b", {}, start),
      this.position,
      element("b", {}, end),
    );
    this.node = element(
      "figure",
      {},
      element("div", {}, this.picture.canvas),
      caption,
      this.slider,
    );
    this.node.style.flexGrow = `${pixels[this.across]}`;
    this.node.style.flexBasis = `${0.45 * pixels[this.across]}px`;
  }

  /** @param {number[]} pixel */
  voxelAt([column, line]) {
    const { shape } = this.voxels.volume;
    const { width, height } = this.picture.canvas;
    const voxel = [this.place, this.place, this.place];
    voxel[this.across] = indicesOf(width, shape[this.across])[column];
    voxel[this.up] = indicesOf(height, shape[this.up])[height - 1 - line];
    return voxel;
  }

  /** @param {number[]} voxel @param {Look} look */
  draw(voxel, look) {
    const { volume, codes, greys } = this.voxels;
    if (voxel[this.axis] !== this.place) {
      this.place = voxel[this.axis];
      this.sample(codes, volume.shape, this.picture.codes);
      this.sample(greys, volume.greyShape, this.picture.greys);
    }
    this.picture.paint(look);

    const { width, height } = this.picture.canvas;
    const [right, up] = [this.across, this.up].map((each) =>
      (voxel[each] + 0.5) / volume.shape[each]
    );
    this.picture.drawCursor([Math.floor(right * width), Math.floor((1 - up) * height)]);
    const [x, y, z, offset] = volume.affine[this.axis];
    const millimetres = Math.round(x * voxel[0] + y * voxel[1] + z * voxel[2] + offset);
    this.position.textContent = `${"xyz"[this.axis]} = ${millimetres}`;
    this.slider.value = `${this.place}`;
  }

  /**
   * Fill a picture's pixels from a grid of the same box.
   * @param {Uint16Array | Uint8Array} values
   * @param {number[]} shape
   * @param {Uint16Array | Uint8Array} pixels
   */
  sample(values, shape, pixels) {
    const { width, height } = this.picture.canvas;
    const strides = stridesOf(shape);
    const depth = (this.place + 0.5) / this.voxels.volume.shape[this.axis];
    const start = Math.floor(depth * shape[this.axis]) * strides[this.axis];
    const columns = indicesOf(width, shape[this.across]);
    let at = 0;
    for (const line of indicesOf(height, shape[this.up]).reverse()) {
      const startOfLine = start + line * strides[this.up];
      for (const column of columns) {
        pixels[at++] = values[startOfLine + column * strides[this.across]];
      }
    }
  }
}

export class Slices {
  /** @param {Volume} volume @param {(row: number) => void} choose */
  static async open(volume, choose) {
    const codes = new Uint16Array(await unpack(volume.codes));
    const greys = new Uint8Array(await unpack(volume.greys));
    return new Slices({ volume, codes, greys }, choose);
  }

  /** @param {Voxels} voxels @param {(row: number) => void} choose */
  constructor(voxels, choose) {
    const { shape, anchors } = voxels.volume;
    const thin = shape.indexOf(1);
    this.voxels = voxels;
    this.slices = (thin < 0 ? [0, 1, 2] : [thin]).map((axis) => new Slice(voxels, axis));
    this.pictures = this.slices.map((slice) => slice.picture);
    this.node = element("div", { class: "views" }, ...this.slices.map((slice) => slice.node));
    this.voxel = middleOf(anchors);

    const chooseAt = (/** @type {number[]} */ voxel) => {
      this.voxel = voxel.map((index, axis) => within(index, shape[axis]));
      choose(this.row());
    };
    for (const slice of this.slices) {
      const { canvas } = slice.picture;
      canvas.addEventListener("click", (event) => chooseAt(slice.voxelAt(pixelUnder(event))));
      onArrows(canvas, (right, down, deep) => {
        const voxel = [...this.voxel];
        voxel[slice.across] += right;
        voxel[slice.up] -= down;
        voxel[slice.axis] += deep;
        chooseAt(voxel);
      });
      slice.slider.addEventListener("input", () => {
        this.voxel[slice.axis] = slice.slider.valueAsNumber;
        if (this.look) this.draw(this.look);
      });
    }
  }

  /** Of the parcel under the cursor, or -1. */
  row() {
    const [x, y] = stridesOf(this.voxels.volume.shape);
    return this.voxels.codes[x * this.voxel[0] + y * this.voxel[1] + this.voxel[2]] - 1;
  }

  /** Go to a parcel, unless the cursor is in it. @param {number} row */
  reveal(row) {
    const anchor = this.voxels.volume.anchors[row];
    if (anchor && this.row() !== row) this.voxel = [...anchor];
  }

  /** @param {Look} look */
  draw(look) {
    this.look = look;
    for (const slice of this.slices) slice.draw(this.voxel, look);
  }
}

/** A voxel just beside the middle of the parcels, which is a fissure. @param {Volume["anchors"]} anchors */
function middleOf(anchors) {
  const voxels = anchors.filter((anchor) => anchor !== null);
  return [0.56, 0.5, 0.5].map((share, axis) => {
    const places = voxels.map((voxel) => voxel[axis]).sort((a, b) => a - b);
    return places[Math.floor(share * places.length)];
  });
}
