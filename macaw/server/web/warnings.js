// Lists what the server left out or guessed.

import { byId, element } from "./dom.js";
import { inPlainWords } from "./refusals.js";

// The control that puts each right.
const REMEDIES = {
  track_ignored: ["Choose a track", "track"],
  layout_guessed: ["Split the channels", "split-channels"],
};

export function showWarnings(list, warnings = []) {
  const items = warnings.map(({ code, message }) =>
    element(
      "li",
      {},
      element("p", { className: "grow" }, inPlainWords({ message })),
      ...remedy(code),
    ),
  );
  list.replaceChildren(...items);
}

function remedy(code) {
  if (!Object.hasOwn(REMEDIES, code)) return [];
  const [label, controlId] = REMEDIES[code];
  const onclick = () => {
    byId("more").open = true;
    byId(controlId).focus();
  };
  return [element("button", { onclick }, label)];
}
