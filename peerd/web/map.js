// The picture of this peer's links by role, with the way that a search took drawn over it.

import { address, h, redraw, svg } from "./dom.js";
import { counted, duration, peerName, plain } from "./format.js";

/** What each kind of link is for, in the order in which they are drawn. */
export const ROLES = {
  hub: "Answers for many peers at once, from summaries of their files.",
  leaf: "Is served by this peer as its hub.",
  interest: "Shares files like yours, so it is asked early.",
  shortcut: "Had what you looked for before.",
  ad: "Has advertised files that may suit you.",
  flow: "Takes searches that walk towards peers with room to spare.",
  mesh: "Holds the network together, and carries a flood.",
};
/** Each stage's title, and the role whose colour it takes. */
const LAYERS = {
  local: ["Own files", "mesh"],
  ad: ["Cached ads", "ad"],
  shortcut: ["Shortcuts", "shortcut"],
  interest: ["Interest links", "interest"],
  hint: ["Index hints", "interest"],
  census: ["Counting words", "hub"],
  hub: ["Hubs", "hub"],
  walk: ["Walk", "flow"],
  flood: ["Flood", "mesh"],
};

/** The known kinds among some roles. A role may be qualified, as in `fellow hub`. */
export function kindsOf(roles) {
  return Object.keys(ROLES).filter((kind) => roles.some((role) => role.split(" ").includes(kind)));
}

function hueOf(role) {
  return `role-${kindsOf([role])[0] ?? "other"}`;
}

export function roleChip(role) {
  return h(`span.chip.${hueOf(role)}`, { title: ROLES[role] }, plain(role));
}

const layerHue = (via) => hueOf(LAYERS[via]?.[1] ?? "other");

export class LinkMap {
  /** Sizes are in the picture's own units. `room` is how many neighbours fit. */
  constructor({ width, height, room }) {
    Object.assign(this, { width, height, room });
    this.element = h(".map");
  }

  show(status, peers, results) {
    const holders = [...(results?.holders ?? [])].filter(([id]) => id !== status.id);
    const asked = (results?.end?.stages ?? []).flatMap(({ via, asked }) => asked.map((id) => [id, via]));
    const neighbours = peers.map(({ id, name, roles }) => ({ id, name, roles }));
    const data = [status.name, neighbours, holders, asked, results?.query];
    redraw(this.element, data, () => this.#draw(status.name, neighbours, new Map(holders), new Map(asked)));
  }

  #draw(self, neighbours, holders, asked) {
    const relays = new Set([...holders.values()].map(({ through }) => through));
    const weight = ({ id }) => 2 * (holders.has(id) || relays.has(id)) + asked.has(id);
    const rank = ({ roles }) => Object.keys(ROLES).indexOf(kindsOf(roles)[0]);
    // A holder that answered us directly is a neighbour for the picture, linked or not.
    const known = new Set(neighbours.map(({ id }) => id));
    const strangers = [...holders].filter(([id]) => !known.has(id));
    const direct = strangers.filter(([, { through }]) => !known.has(through));
    const ring = [...neighbours, ...direct.map(([id, { name }]) => ({ id, name, roles: [] }))]
      .sort((a, b) => weight(b) - weight(a))
      .slice(0, this.room)
      .sort((a, b) => rank(a) - rank(b) || a.id.localeCompare(b.id));
    const behind = (peer) => strangers.filter(([, { through }]) => through === peer.id).slice(0, 2);
    const reach = ring.some((peer) => behind(peer).length) ? 0.62 : 0.92;

    const lines = [];
    const nodes = [];
    const places = new Map();
    const step = (2 * Math.PI) / Math.max(ring.length, 1);
    ring.forEach((peer, index) => {
      const angle = (index + 0.5 * (ring.length % 2 === 0)) * step - Math.PI / 2 + 0.2;
      const place = this.#place(angle, reach);
      places.set(peer.id, place);
      const hues = kindsOf(peer.roles).map(hueOf);
      hues.forEach((hue, n) => lines.push(curve(`link.${hue}`, [0, 0], place, n - (hues.length - 1) / 2)));
      if (!hues.length) lines.push(curve("link.loose", [0, 0], place, 0));
      if (asked.has(peer.id)) lines.push(curve(`way.${layerHue(asked.get(peer.id))}`, [0, 0], place, 0));
      nodes.push(node(peer, place, hues[0] ?? "role-other", holders.get(peer.id)));
      behind(peer).forEach(([id, holder], n, all) => {
        const far = this.#place(angle + (n - (all.length - 1) / 2 + 0.3) * Math.min(step / 2, 0.5), 1);
        lines.push(curve(`way.${layerHue(holder.via)}`, place, far, 0));
        nodes.push(node({ id, name: holder.name, roles: [] }, far, "role-other", holder));
      });
    });
    for (const [id, { through, via }] of holders) {
      if (through !== id && places.has(id) && places.has(through)) {
        lines.push(curve(`way.${layerHue(via)}`, places.get(through), places.get(id), 1));
      }
    }

    const { width, height } = this;
    const picture = svg(
      "svg",
      { viewBox: `${-width / 2} ${-height / 2} ${width} ${height}`, role: "group", "aria-label": "Links" },
      svg("ellipse.orbit", { rx: this.#place(0, reach)[0], ry: this.#place(Math.PI / 2, reach)[1] }),
      lines,
      nodes,
      svg("g.self", svg("title", plain(self)), svg("circle", { r: 17 }), svg("text", { dy: "0.35em" }, "you")),
    );
    const kinds = kindsOf(neighbours.flatMap(({ roles }) => roles));
    const hidden = neighbours.length + direct.length - ring.length;
    const legend = h(
      ".legend",
      kinds.map((kind) => h(`span.${hueOf(kind)}`, { title: ROLES[kind] }, h("span.swatch"), kind)),
      asked.size > 0 && h("span", h("span.swatch.dotted"), "search"),
      holders.size > 0 && h("span", h("span.swatch.round"), "hits"),
      hidden > 0 && h("span", `${hidden} more not drawn`),
    );
    return [picture, legend];
  }

  #place(angle, reach) {
    return [Math.cos(angle) * (this.width / 2 - 42) * reach, Math.sin(angle) * (this.height / 2 - 30) * reach];
  }
}

/** `bend` sets a line apart from others between the same two ends. */
function curve(classes, [x1, y1], [x2, y2], bend) {
  const scale = (bend * 16) / Math.hypot(x2 - x1, y2 - y1);
  const control = [(x1 + x2) / 2 - (y2 - y1) * scale, (y1 + y2) / 2 + (x2 - x1) * scale];
  return svg(`path.${classes}`, { d: `M${x1} ${y1}Q${control.join(" ")} ${x2} ${y2}` });
}

function node({ id, name, roles }, [x, y], hue, holder) {
  const label = [...peerName(id, name)];
  const found = holder && `${counted(holder.hits, "hit")} by ${holder.via}, ${counted(holder.hops, "hop")}`;
  const radius = holder ? 11 : 6.5;
  return svg(
    `a.node.${holder ? "holder" : hue}`,
    { href: address("browse", { peer: id }), transform: `translate(${x} ${y})` },
    svg("title", [label.join(""), plain(roles.join(", ")), found].filter(Boolean).join(" · ")),
    svg("circle", { r: radius }),
    holder && svg("text.count", { dy: "0.35em" }, holder.hits > 99 ? "99+" : holder.hits),
    svg("text", { y: y < 0 ? -radius - 6 : radius + 14 }, label.slice(0, 11), label.length > 11 && "…"),
  );
}

/** What each stage of a finished search cost, on one time line. */
export function stageChart(end) {
  const total = Math.max(end.seconds, ...end.stages.map(({ began, seconds }) => began + seconds), 1e-6);
  const rows = end.stages.map((stage) => {
    const span = h("span");
    span.style.setProperty("--from", stage.began / total);
    span.style.setProperty("--length", stage.seconds / total);
    const cost = stage.via === "local" ? [] : [counted(stage.messages, "message"), counted(stage.reached, "peer")];
    return h(
      `li.${layerHue(stage.via)}`,
      h("strong", LAYERS[stage.via]?.[0] ?? stage.via),
      h("span.figure", duration(stage.seconds)),
      h(".timeline", span),
      h("span.cost", [...cost, counted(stage.hits, "hit")].join(" · "), !stage.complete && " · cut short"),
    );
  });
  return h("ol.stages", { "aria-label": "Stages" }, rows);
}
