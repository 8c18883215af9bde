// The lateral and medial views of the hemispheres.

import { element, onArrows, pixelUnder, within } from "./dom.js";
import { Picture } from "./picture.js";
import { unpack } from "./scene.js";

const KEY_STEP = 8; // pixels

export class CortexViews {
  /** @param {import("./scene.js").Cortex[]} views @param {(row: number) => void} choose */
  static async open(views, choose) {
    const pictures = views.map(async ({ name, width, height, codes, light }) => {
      const picture = new Picture(name, width, height, 1);
      picture.codes = new Uint16Array(await unpack(codes));
      picture.greys = new Uint8Array(await unpack(light));
      return picture;
    });
    return new CortexViews(await Promise.all(pictures), choose);
  }

  /** @param {Picture[]} pictures @param {(row: number) => void} choose */
  constructor(pictures, choose) {
    this.pictures = pictures;
    /** @type {{picture: Picture, pixel: number[]} | null} */
    this.cursor = null;
    const figures = pictures.map(({ canvas }) =>
      element(
        "figure",
        {},
        canvas,
        element("figcaption", {}, canvas.getAttribute("aria-label") ?? ""),
      )
    );
    this.node = element("div", { class: "views cortex" }, ...figures);

    for (const picture of pictures) {
      const { canvas } = picture;
      const chooseAt = (/** @type {number[]} */ pixel) => {
        this.cursor = { picture, pixel };
        choose(picture.rowAt(pixel));
      };
      canvas.addEventListener("click", (event) => chooseAt(pixelUnder(event)));
      onArrows(canvas, (right, down) => {
        const middle = [canvas.width >> 1, canvas.height >> 1];
        const [column, line] = this.cursor?.picture === picture ? this.cursor.pixel : middle;
        chooseAt([
          within(column + KEY_STEP * right, canvas.width),
          within(line + KEY_STEP * down, canvas.height),
        ]);
      });
    }
  }

  /** All of the cortex is in view, so only a cursor on another parcel must go. @param {number} row */
  reveal(row) {
    if (this.cursor?.picture.rowAt(this.cursor.pixel) !== row) this.cursor = null;
  }

  /** @param {import("./picture.js").Look} look */
  draw(look) {
    for (const picture of this.pictures) picture.paint(look);
    this.cursor?.picture.drawCursor(this.cursor.pixel);
  }
}
