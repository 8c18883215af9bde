// Searching, menus, and lists of parcels.

import { swatch } from "./colors.js";
import { element } from "./dom.js";

/** @typedef {import("./scene.js").Parcels} Parcels */

const MOST_FOUND = 12;

/**
 * @param {Parcels} parcels
 * @param {number} row
 * @param {string} detail
 * @param {() => void} onClick
 */
export function parcelItem(parcels, row, detail, onClick) {
  const name = element("span", {}, parcels.names[row]);
  const button = element("button", { type: "button" }, swatch(parcels.colors[row]), name, detail);
  button.addEventListener("click", onClick);
  return element("li", {}, button);
}

/**
 * A menu that is shown only if it has a choice.
 * @param {string} name
 * @param {string[]} choices
 * @param {() => void} onChange
 */
export function menu(name, choices, onChange) {
  const select = element("select", {}, ...choices.map((choice) => element("option", {}, choice)));
  select.addEventListener("change", onChange);
  const node = element("label", {}, name, select);
  node.hidden = choices.length < 2;
  return { node, select };
}

/** By any words of a name, or by a label. @param {Parcels} parcels @param {(row: number) => void} choose */
export function search(parcels, choose) {
  const input = element("input", { type: "search", placeholder: "Name or label" });
  const results = element("ul", { class: "parcels found" });
  const names = parcels.names.map((name) => name.toLowerCase());

  function matches() {
    const text = input.value.trim().toLowerCase();
    const words = text.split(/\s+/);
    const isExact = (/** @type {number} */ row) =>
      names[row] === text || `${parcels.labels[row]}` === text;
    const rows = text ? [...names.keys()] : [];
    const partly = rows.filter((row) =>
      !isExact(row) && words.every((word) => names[row].includes(word))
    );
    return [...rows.filter(isExact), ...partly];
  }

  /** @param {number} row */
  function take(row) {
    results.replaceChildren();
    input.focus();
    choose(row);
  }

  input.addEventListener("input", () => {
    const rows = matches();
    const items = rows.slice(0, MOST_FOUND).map((row) =>
      parcelItem(parcels, row, "", () => take(row))
    );
    results.replaceChildren(...items);
    if (rows.length > MOST_FOUND) {
      results.append(element("li", {}, `${rows.length - MOST_FOUND} more`));
    }
    if (input.value.trim() && !rows.length) {
      results.append(element("li", {}, "No parcel has that name."));
    }
  });
  input.addEventListener("keydown", (event) => {
    const [first] = event.key === "Enter" ? matches() : [];
    if (first !== undefined) take(first);
  });
  return { node: element("label", {}, "Search", input), results };
}
