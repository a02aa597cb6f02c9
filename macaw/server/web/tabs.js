// Switches between Live and Files. A live session goes on behind the other tab.

import { byId } from "./dom.js";

const tabs = [...document.querySelectorAll("[role=tab]")];

/** The style sheet hides whatever is marked `data-only` for the other tab. */
export const currentTab = () => document.body.dataset.tab;

export function showTab(panelId) {
  for (const tab of tabs) {
    const panel = byId(tab.getAttribute("aria-controls"));
    panel.hidden = panel.id !== panelId;
    tab.setAttribute("aria-selected", !panel.hidden);
    tab.tabIndex = panel.hidden ? -1 : 0;
  }
  document.body.dataset.tab = panelId;
}

/** `onChoice` gets the id of the panel that the user has chosen. */
export function setUpTabs(onChoice) {
  byId("on-air").addEventListener("click", () => {
    onChoice("live");
    byId("talk").focus();
  });
  tabs.forEach((tab, index) => {
    tab.addEventListener("click", () => onChoice(tab.getAttribute("aria-controls")));
    tab.addEventListener("keydown", ({ key }) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
      if (!step) return;
      const next = tabs.at((index + step) % tabs.length);
      next.focus();
      next.click();
    });
  });
}
