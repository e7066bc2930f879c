// Keeps pages current. The server renders everything, and all of it works without this script.

import { drawCharts } from "./chart.js";
import { patch } from "./patch.js";

const refreshInterval = 1500;
const slowestRefresh = 15000;
const typingPause = 250;

// load returns the element with an id from a fresh copy of a page.
async function load(id, address, options) {
  const response = await fetch(address, options);
  if (response.redirected) location.assign(response.url); // the login has ended
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  const element = page.getElementById(id);
  if (!element) throw new Error(`the answer has no #${id}`);
  return element;
}

function showOffline(offline) {
  document.getElementById("offline").hidden = !offline;
}

async function keepFresh(region) {
  for (let took = 0; ; ) {
    // A page that is costly to make is asked for less often.
    await new Promise((resume) => setTimeout(resume, Math.min(Math.max(refreshInterval, 5 * took), slowestRefresh)));
    if (document.hidden) continue;
    const start = performance.now();
    try {
      patch(region, await load(region.id, location.href));
      drawCharts();
      showOffline(false);
    } catch {
      showOffline(true);
    }
    took = performance.now() - start;
  }
}

function previewWhileEditing(form) {
  let timer, request;

  async function update(button) {
    const body = new URLSearchParams(new FormData(form, button));
    const group = button?.closest(".group");
    request = new AbortController();
    try {
      patch(form, await load(form.id, form.action, { method: "POST", body, signal: request.signal }), Boolean(button));
    } catch (error) {
      showOffline(error.name !== "AbortError");
      return;
    }
    showOffline(false);
    form.querySelectorAll("[data-filter]").forEach(filter);
    drawCharts();
    if (group) focusAfter(button, group);
  }

  function cancel() {
    clearTimeout(timer);
    request?.abort(); // its answer would undo what was typed since
  }

  form.addEventListener("input", ({ target }) => {
    if (target.dataset.filter) return filter(target);
    cancel();
    timer = setTimeout(update, target.matches("select, [type=checkbox], [type=radio]") ? 0 : typingPause);
  });
  form.addEventListener("submit", (event) => {
    cancel();
    if (event.submitter?.name === "save") return;
    event.preventDefault();
    update(event.submitter);
  });
}

// focusAfter leads the keyboard to a row that was added, or back into the group that lost one.
function focusAfter(button, group) {
  const row = button.name === "add" && [...group.querySelectorAll(":scope > .term")].at(-1);
  const target = row ? row.querySelector("input:not([type=hidden]), select") : group.lastElementChild.querySelector("summary, button");
  target?.focus();
}

function filter(input) {
  const wanted = input.value.toLowerCase();
  for (const chip of document.getElementById(input.dataset.filter).children) {
    chip.hidden = !chip.textContent.toLowerCase().includes(wanted) && !chip.querySelector(":checked");
  }
}

document.addEventListener("submit", (event) => {
  const question = event.submitter?.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});
document.addEventListener("click", ({ target }) => {
  if (!target.closest(".menu")) document.querySelector(".menu")?.removeAttribute("open");
});
document.querySelectorAll("[data-live]").forEach(keepFresh);
document.querySelectorAll("[data-preview]").forEach(previewWhileEditing);
drawCharts();
