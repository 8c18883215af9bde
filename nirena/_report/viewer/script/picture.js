// A flat picture of codes on greys. Painting it takes the same time for any number of parcels.

import { contextOf, element } from "./dom.js";

/** @typedef {{palette: Uint8Array, marked: number[]}} Look the marked codes get an outline */

const BORDER = 0.3; // of a parcel's brightness
const OUTLINE = [255, 255, 255];

export class Picture {
  /**
   * @param {string} name
   * @param {number} width
   * @param {number} height
   * @param {number} opacity of parcels. At 1, the greys shade them.
   */
  constructor(name, width, height, opacity) {
    this.canvas = element("canvas", { role: "application", "aria-label": name });
    this.canvas.width = width;
    this.canvas.height = height;
    this.codes = new Uint16Array(width * height);
    this.greys = new Uint8Array(width * height);
    this.opacity = opacity;
    this.image = new ImageData(width, height);
  }

  /** The row of the parcel at a pixel, or -1. @param {number[]} pixel */
  rowAt([column, line]) {
    return this.codes[line * this.canvas.width + column] - 1;
  }

  /** @param {Look} look */
  paint({ palette, marked }) {
    const { codes, greys, opacity } = this;
    const { width, data } = this.image;
    for (let at = 0; at < codes.length; at++) {
      const code = codes[at];
      const cover = palette[4 * code + 3] * opacity;
      const isBorder = code > 0 && (codes[at + 1] !== code || codes[at + width] !== code);
      const light = (opacity === 1 ? greys[at] / 255 : 1) * (isBorder ? BORDER : 1);
      const below = greys[at] * (1 - cover) * (opacity === 1 ? 0.8 : 1);
      for (let channel = 0; channel < 3; channel++) {
        data[4 * at + channel] = palette[4 * code + channel] * cover * light + below;
      }
      data[4 * at + 3] = 255;
      if (code > 0 && marked.includes(code) && this.isNearEdge(at)) data.set(OUTLINE, 4 * at);
    }
    contextOf(this.canvas).putImageData(this.image, 0, 0);
  }

  /** @param {number} at */
  isNearEdge(at) {
    const { width } = this.image;
    return [-2, 2, -2 * width, 2 * width].some((step) => this.codes[at + step] !== this.codes[at]);
  }

  /** Four ticks that leave the pixel itself free. @param {number[]} pixel */
  drawCursor([column, line]) {
    const context = contextOf(this.canvas);
    for (const [color, width] of /** @type {const} */ ([["#000", 3], ["#fff", 1]])) {
      context.strokeStyle = color;
      context.lineWidth = width;
      context.beginPath();
      for (const [right, down] of [[1, 0], [-1, 0], [0, 1], [0, -1]]) {
        context.moveTo(column + 0.5 + 6 * right, line + 0.5 + 6 * down);
        context.lineTo(column + 0.5 + 16 * right, line + 0.5 + 16 * down);
      }
      context.stroke();
    }
  }
}
