// The reports that a crew makes on a switch, or that the operator passes on for one.

import { html } from "./dom.js";
import { ask } from "./link.js";

export function reportButton(link, text, claim, fields, kind = "") {
  const onclick = async () => {
    if (await ask(claim, "The agent will plan on this report.", "Send")) link.send({ ...fields, ...link.signature?.() });
  };
  return html("button", { class: kind, onclick }, text);
}

export const operabilityButtons = (link, name) => [
  reportButton(link, "Operable", `${name} can be operated`, { type: "operability", switch: name, operable: true }),
  reportButton(link, "Stuck", `${name} cannot be operated`, { type: "operability", switch: name, operable: false }),
];

export const positionButtons = (link, name) => [
  reportButton(link, "Seen open", `${name} is open`, { type: "position", switch: name, closed: false }),
  reportButton(link, "Seen closed", `${name} is closed`, { type: "position", switch: name, closed: true }),
];
