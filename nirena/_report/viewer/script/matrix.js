// The connectome, in the order of networks. It is painted once; a choice only moves two lines.

import { shaderOf } from "./colors.js";
import { contextOf, element, onArrows, pixelUnder, within } from "./dom.js";
import { NONE } from "./scene.js";

/** @typedef {import("./scene.js").Parcels} Parcels */

export class Matrix {
  /** @param {Parcels} parcels @param {(row: number, partner: number) => void} choose */
  constructor(parcels, choose) {
    const { order } = parcels;
    this.order = order;
    this.places = new Map(order.map((row, place) => [row, place]));
    this.cell = [0, 0];
    this.canvas = element("canvas", { role: "application", "aria-label": "Connectome" });
    this.canvas.width = this.canvas.height = order.length;
    this.across = element("i", { class: "across" });
    this.down = element("i", { class: "down" });
    const field = element("div", { class: "field" }, this.canvas, this.across, this.down);
    this.node = element("div", { class: "matrix" }, networkBands(parcels), field);

    this.canvas.addEventListener("click", (event) => choose(...this.rowsAt(pixelUnder(event))));
    onArrows(this.canvas, (right, down) => {
      const [column, line] = this.cell;
      choose(...this.rowsAt([column + right, line + down]));
    });
  }

  /** The parcels of a cell's row and column. @param {number[]} cell @returns {[number, number]} */
  rowsAt([column, line]) {
    const { order } = this;
    return [order[within(line, order.length)], order[within(column, order.length)]];
  }

  /** @param {import("./scene.js").Connectome} connectome */
  show(connectome) {
    const shade = shaderOf(connectome.scale);
    const image = new ImageData(this.order.length, this.order.length);
    image.data.fill(255);
    let at = 0;
    for (const row of this.order) {
      for (const column of this.order) image.data.set(shade(connectome.at(row, column)), 4 * at++);
    }
    contextOf(this.canvas).putImageData(image, 0, 0);
  }

  /** @param {number} row @param {number} partner */
  mark(row, partner) {
    this.cell = [partner === NONE ? row : partner, row].map((each) => this.places.get(each) ?? 0);
    const [left, top] = this.cell.map((place) => `${(100 * (place + 0.5)) / this.order.length}%`);
    this.down.style.left = left;
    this.across.style.top = top;
    this.across.hidden = this.down.hidden = row === NONE;
  }
}

/** A named band beside the rows of each network. @param {Parcels} parcels */
function networkBands({ order, networks, colors }) {
  const bands = element("div", { class: "bands" });
  if (!networks) return bands;
  let start = 0;
  order.forEach((row, place) => {
    if (networks[row] === networks[order[place + 1]]) return;
    const share = (place + 1 - start) / order.length;
    const band = element("span", { title: networks[row] }, share > 0.025 ? networks[row] : "");
    band.style.height = `${100 * share}%`;
    band.style.borderColor = colors[order[start]];
    bands.append(band);
    start = place + 1;
  });
  return bands;
}
