// The colour of each parcel, and the bar that explains it.

import { element, within } from "./dom.js";
import { formatted } from "./scene.js";

/** @typedef {import("./scene.js").Scale} Scale */

const GREY = [153, 153, 153]; // for a missing number

/** @param {string} hex such as "#ff8000" */
export function rgbOf(hex) {
  return [1, 3, 5].map((start) => parseInt(hex.slice(start, start + 2), 16));
}

/** A function from a number to its red, green and blue. @param {Scale} scale */
export function shaderOf({ low, high, colors }) {
  const levels = colors.map(rgbOf);
  return (/** @type {number | null} */ number) => {
    if (number === null || Number.isNaN(number)) return GREY;
    return levels[
      within(Math.floor((levels.length * (number - low)) / (high - low)), levels.length)
    ];
  };
}

/**
 * Red, green, blue and whether it is shown, for each code.
 * @param {number} count of the parcels
 * @param {(row: number) => number[]} colorOf
 * @param {(row: number) => boolean} isShown
 */
export function paletteOf(count, colorOf, isShown) {
  const palette = new Uint8Array(4 * (count + 1));
  for (let row = 0; row < count; row++) {
    palette.set(colorOf(row), 4 * (row + 1));
    palette[4 * (row + 1) + 3] = Number(isShown(row));
  }
  return palette;
}

/** @param {string} name @param {Scale} scale */
export function colorBar(name, { low, high, colors, isClipped }) {
  const ramp = element("span", { class: "ramp" });
  ramp.style.background = `linear-gradient(to right, ${colors.join()})`;
  const [below, above] = isClipped ? ["≤ ", "≥ "] : ["", ""];
  const start = `${name}: ${below}${formatted(low)}`;
  return element("div", { class: "bar" }, start, ramp, above + formatted(high));
}

/** @param {string} color */
export function swatch(color) {
  const square = element("i", { class: "swatch" });
  square.style.background = color;
  return square;
}
