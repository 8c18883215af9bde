// The viewer: one chosen parcel, and all that follows from it.

import { colorBar, paletteOf, rgbOf, shaderOf } from "./colors.js";
import { menu, parcelItem, search } from "./controls.js";
import { CortexViews } from "./cortex.js";
import { element, pixelUnder, Tip } from "./dom.js";
import { Matrix } from "./matrix.js";
import { formatted, NONE, openConnectome } from "./scene.js";
import { Slices } from "./slices.js";

/** @typedef {import("./scene.js").Scene} Scene */
/** @typedef {import("./scene.js").Connectome} Connectome */

const N_STRONGEST = 10;
const HINT = "Click a parcel to choose it, or use Tab and the arrow keys.";

class Viewer {
  chosen = NONE;
  partner = NONE; // the other end of a chosen connection
  /** @type {(Slices | CortexViews)[]} */
  brains = [];
  status = element("p", { role: "status" });
  bar = element("div");
  matrixBar = element("div");
  strongest = element("ul", { class: "parcels" });
  tip = new Tip();

  /** @param {Scene} scene @param {Connectome[]} connectomes */
  constructor(scene, connectomes) {
    this.scene = scene;
    this.connectomes = connectomes;
    this.colors = scene.parcels.colors.map(rgbOf);
    this.matrix = connectomes.length
      ? new Matrix(scene.parcels, (row, partner) => this.choose(row, partner))
      : null;

    const networks = [...new Set(scene.parcels.networks)];
    const colorings = [...scene.values.map((values) => values.name), "Parcel"];
    if (connectomes.length) colorings.unshift("Connections");
    this.network = menu("Network", ["All", ...networks], () => this.draw());
    this.networks = networks;
    this.coloring = menu("Colour", colorings, () => this.draw());
    this.which = menu("Connectome", connectomes.map((each) => each.name), () => this.showMatrix());
  }

  /** @param {HTMLElement} root */
  async start(root) {
    const { parcels, cortex, volume } = this.scene;
    const choose = (/** @type {number} */ row) => this.choose(row);
    if (cortex.length) this.brains.push(await CortexViews.open(cortex, choose));
    if (volume) this.brains.push(await Slices.open(volume, choose));
    for (const picture of this.brains.flatMap((brain) => brain.pictures)) {
      this.tip.follow(
        picture.canvas,
        (event) => parcels.names[picture.rowAt(pixelUnder(event))] ?? "",
      );
    }

    const finder = search(parcels, choose);
    const controls = [finder, this.network, this.coloring, this.which].map((each) => each.node);
    const brains = element("div", { class: "brain" }, ...this.brains.map((brain) => brain.node));
    root.prepend(
      element("div", { class: "controls" }, ...controls),
      finder.results,
      brains,
      this.bar,
      this.status,
      ...this.connections(),
      this.tip.node,
    );
    root.addEventListener("keydown", (event) => event.key === "Escape" && choose(NONE));
    addEventListener("hashchange", () => this.followAddress());
    this.showMatrix();
    this.followAddress();
  }

  /** The matrix beside the list of the strongest, if there is one. */
  connections() {
    const { matrix } = this;
    if (!matrix) return [];
    const { names } = this.scene.parcels;
    this.tip.follow(matrix.canvas, (event) => {
      const [row, column] = matrix.rowsAt(pixelUnder(event));
      return `${names[row]} and ${names[column]}: ${formatted(this.connectome.at(row, column))}`;
    });
    const list = element("div", {}, element("h3", {}, "Strongest connections"), this.strongest);
    return [
      element(
        "div",
        { class: "connections" },
        element("div", {}, matrix.node, this.matrixBar),
        list,
      ),
    ];
  }

  get connectome() {
    return this.connectomes[this.which.select.selectedIndex];
  }

  showMatrix() {
    if (this.matrix) {
      this.matrix.show(this.connectome);
      this.matrixBar.replaceChildren(colorBar(this.connectome.name, this.connectome.scale));
    }
    this.draw();
  }

  followAddress() {
    const label = new URLSearchParams(location.hash.slice(1)).get("parcel");
    const row = label ? this.scene.parcels.labels.indexOf(Number(label)) : NONE;
    if (row === this.chosen && row !== NONE) return;
    this.show(row, NONE);
    if (label && row === NONE) {
      this.status.textContent = `No parcel has the label ${label}. ${HINT}`;
    }
  }

  /** @param {number} row */
  choose(row, partner = NONE) {
    this.show(row, partner === row ? NONE : partner);
    const hash = row === NONE ? "" : `#parcel=${this.scene.parcels.labels[row]}`;
    // A notebook's frame has no address of its own.
    if (location.protocol !== "about:") {
      history.replaceState(null, "", location.href.split("#")[0] + hash);
    }
  }

  /** @param {number} row @param {number} partner */
  show(row, partner) {
    // The chosen parcel has been seen already, so a new partner is the one to go to.
    const isNewPartner = row === this.chosen && partner !== NONE;
    this.chosen = row;
    this.partner = partner;
    if (row !== NONE) {
      for (const brain of this.brains) {
        brain.reveal(isNewPartner ? partner : row);
      }
    }
    this.draw();
  }

  draw() {
    const { labels, networks } = this.scene.parcels;
    const network = this.networks[this.network.select.selectedIndex - 1];
    const marked = [this.chosen + 1, this.partner + 1];
    const isShown = (/** @type {number} */ row) =>
      network === undefined || networks?.[row] === network;

    const numbers = this.numbers();
    const shade = numbers && shaderOf(numbers.scale);
    const colorOf = (/** @type {number} */ row) =>
      numbers && shade ? shade(numbers.of(row)) : this.colors[row];
    const palette = paletteOf(labels.length, colorOf, isShown);
    for (const brain of this.brains) brain.draw({ palette, marked });

    this.bar.replaceChildren(numbers ? colorBar(numbers.name, numbers.scale) : "");
    this.status.textContent = this.description();
    this.matrix?.mark(this.chosen, this.partner);
    if (this.matrix) this.listStrongest();
  }

  /** What the brain is coloured by, unless it is the parcels' own colours. */
  numbers() {
    const place = this.coloring.select.selectedIndex - Number(this.matrix !== null);
    if (place < 0 && this.chosen !== NONE) {
      const { name, scale, at } = this.connectome;
      return { name, scale, of: (/** @type {number} */ row) => at(this.chosen, row) };
    }
    const values = this.scene.values[Math.max(0, place)];
    return values && { ...values, of: (/** @type {number} */ row) => values.numbers[row] };
  }

  description() {
    const { chosen, partner } = this;
    if (chosen === NONE) return HINT;
    const { names, labels, networks, facts } = this.scene.parcels;
    const parts = [`${names[chosen]} (label ${labels[chosen]})`];
    if (networks) parts.push(`network ${networks[chosen]}`);
    parts.push(facts[chosen]);
    for (const { name, numbers } of this.scene.values) {
      parts.push(`${name}: ${formatted(numbers[chosen])}`);
    }
    if (partner !== NONE) {
      parts.push(`with ${names[partner]}: ${formatted(this.connectome.at(chosen, partner))}`);
    }
    return parts.join(" · ");
  }

  listStrongest() {
    const { chosen } = this;
    const { parcels } = this.scene;
    const strengths = parcels.labels.map((_, row) =>
      chosen === NONE || row === chosen ? NaN : this.connectome.at(chosen, row)
    );
    const rows = [...strengths.keys()].filter((row) => !Number.isNaN(strengths[row]));
    rows.sort((a, b) => Math.abs(strengths[b]) - Math.abs(strengths[a]));

    const focused = [...this.strongest.querySelectorAll("button")].findIndex((each) =>
      each === document.activeElement
    );
    const items = rows.slice(0, N_STRONGEST).map((row) =>
      parcelItem(parcels, row, formatted(strengths[row]), () => this.choose(chosen, row))
    );
    const none = chosen === NONE ? "Choose a parcel or a cell." : "This parcel has no data.";
    this.strongest.replaceChildren(...(items.length ? items : [element("li", {}, none)]));
    this.strongest.querySelectorAll("button")[focused]?.focus();
  }
}

const root = /** @type {HTMLElement} */ (document.querySelector(".viewer"));
/** @type {Scene} */
const scene = JSON.parse(root.querySelector("script")?.textContent ?? "");
const count = scene.parcels.labels.length;
const connectomes = await Promise.all(scene.connectomes.map((each) => openConnectome(each, count)));
await new Viewer(scene, connectomes).start(root);
document.body.classList.add("has-viewer");
