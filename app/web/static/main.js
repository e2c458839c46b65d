// Puts the workbench together: the family, the form, and what happens when either changes.

import { showAnswer } from "./answer.js";
import { asCurl, askForKey, callForJson, hasKey } from "./api.js";
import { byId, html, prose } from "./dom.js";
import { Form } from "./form.js";
import { title } from "./format.js";
import { showBoundary, showProfile } from "./profile.js";
import { loadFamilies } from "./schema.js";
import { Study } from "./study.js";

const SAVED = "pricebound.drafts";

// The chosen family and each family's request, kept for as long as the tab is open.
const saved = JSON.parse(sessionStorage.getItem(SAVED)) ?? { drafts: {} };
const form = new Form(byId("fields"), price);
const study = new Study((errors) => form.showFaults(errors));
let family;
let pricing;

function choose(chosen) {
  family = chosen;
  saved.family = family.name;
  form.edit(family.schema, (saved.drafts[family.name] ??= structuredClone(family.example)));
  price();
}

/** Price what the form holds. Only the latest call may show anything. */
async function price() {
  pricing?.abort();
  const { signal } = (pricing = new AbortController());
  const { request } = form;
  sessionStorage.setItem(SAVED, JSON.stringify(saved));
  study.keepOnlyFor(request);
  byId("curl").hidden = true;
  byId("copy").textContent = "Copy as curl";
  byId("priced").setAttribute("aria-busy", "true");
  byId("profile").querySelector(".chart").setAttribute("aria-busy", "true");
  let answer, failure;
  try {
    answer = await callForJson(family.path, { body: request, signal });
  } catch (thrown) {
    failure = thrown;
  }
  if (signal.aborted) return;
  const errors = failure?.errors ?? [];
  const unplaced = form.showFaults(errors).map(({ pointer, message }) => `${pointer} ${message}`.trim());
  const marked = errors.length > unplaced.length ? ["See the marked field."] : [];
  const problem = errors.length ? [...unplaced, ...marked].join(" ") : failure?.message;
  byId("problem").replaceChildren(...(problem ? prose(problem) : []));
  showAnswer(answer);
  showBoundary(answer);
  byId("priced").removeAttribute("aria-busy");
  await showProfile(request, answer, signal);
}

async function submit(event) {
  event.preventDefault();
  // Where the answer lies below the form, as on a phone, it is brought into view.
  if (byId("answer").offsetTop > byId("request").offsetTop + 100) byId("answer").scrollIntoView({ behavior: "smooth" });
  await price();
  byId("fields").querySelector(".fault:not(:empty)")?.parentElement.scrollIntoView({ block: "nearest" });
}

async function copyAsCurl() {
  const box = Object.assign(byId("curl"), { textContent: asCurl(family.path, form.request), hidden: false });
  try {
    await navigator.clipboard.writeText(box.textContent);
    byId("copy").textContent = "Copied";
  } catch {
    // A page served over plain HTTP to another machine has no clipboard, so the text is left selected.
    getSelection().selectAllChildren(box);
  }
}

function reset() {
  delete saved.drafts[family.name];
  choose(family);
}

try {
  const families = await loadFamilies();
  const first = families.find(({ name }) => name === saved.family) ?? families[0];
  const tab = (one) => html("input", { type: "radio", name: "family", checked: one === first, onchange: () => choose(one) });
  byId("families").append(...families.map((one) => html("label", {}, tab(one), title(one.name))));
  byId("request").onsubmit = submit;
  byId("copy").onclick = copyAsCurl;
  byId("reset").onclick = reset;
  byId("study-run").onclick = () => study.toggle(form.request);
  byId("change-key").onclick = async () => (await askForKey()) && price();
  byId("change-key").hidden = !hasKey();
  choose(first);
} catch (failure) {
  byId("problem").textContent = failure.message;
}
