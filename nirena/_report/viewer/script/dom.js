// Elements. Text from users only ever goes in as text.

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string>} attributes
 * @param {(Node | string)[]} children
 */
export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** @param {HTMLCanvasElement} canvas */
export function contextOf(canvas) {
  return /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
}

/** The column and row of the canvas's pixel under the pointer. @param {MouseEvent} event */
export function pixelUnder(event) {
  const canvas = /** @type {HTMLCanvasElement} */ (event.currentTarget);
  const box = canvas.getBoundingClientRect();
  const across = ((event.clientX - box.left) / box.width) * canvas.width;
  const down = ((event.clientY - box.top) / box.height) * canvas.height;
  return [within(Math.floor(across), canvas.width), within(Math.floor(down), canvas.height)];
}

/** The nearest index of an axis. @param {number} index @param {number} length */
export function within(index, length) {
  return Math.max(0, Math.min(length - 1, index));
}

/** @type {Record<string, number[]>} steps to the right, down, and into the page */
const STEPS = {
  ArrowLeft: [-1, 0, 0],
  ArrowRight: [1, 0, 0],
  ArrowUp: [0, -1, 0],
  ArrowDown: [0, 1, 0],
  PageUp: [0, 0, 1],
  PageDown: [0, 0, -1],
};

/** @param {HTMLElement} target @param {(right: number, down: number, deep: number) => void} move */
export function onArrows(target, move) {
  target.tabIndex = 0;
  target.addEventListener("keydown", (event) => {
    if (!Object.hasOwn(STEPS, event.key)) return;
    event.preventDefault();
    const [right, down, deep] = STEPS[event.key].map((step) => step * (event.shiftKey ? 5 : 1));
    move(right, down, deep);
  });
}

/** Shows a text beside the pointer. */
export class Tip {
  node = element("div", { class: "tip", role: "tooltip", hidden: "" });

  /** @param {HTMLElement} target @param {(event: MouseEvent) => string} textAt */
  follow(target, textAt) {
    target.addEventListener("pointerleave", () => (this.node.hidden = true));
    target.addEventListener("pointermove", (event) => {
      this.node.textContent = textAt(event);
      this.node.hidden = !this.node.textContent;
      const rightmost = document.documentElement.clientWidth - this.node.offsetWidth - 4;
      this.node.style.left = `${Math.max(0, Math.min(event.clientX + 12, rightmost))}px`;
      this.node.style.top = `${event.clientY + 16}px`;
    });
  }
}
