// The pages for files: ticking entries, sharing, and picking files to upload. All but uploading works without it.

import { csrfToken } from "/forms.js";
import { MAX_FILES, Queue } from "/queue.js";

const byId = (id) => document.getElementById(id);

function showTicks() {
  const boxes = [...document.querySelectorAll("#entries [name=name]")];
  if (!boxes.length) return;
  const ticked = boxes.filter((box) => box.checked).length;
  Object.assign(byId("tick-all"), { hidden: false, checked: ticked === boxes.length, indeterminate: ticked % boxes.length > 0 });
  Object.assign(byId("delete-ticked"), { hidden: !ticked, textContent: `Delete ${ticked} selected` });
}

document.addEventListener("change", ({ target }) => {
  if (target.id === "tick-all") document.querySelectorAll("#entries [name=name]").forEach((box) => (box.checked = target.checked));
  showTicks();
});
addEventListener("pageshow", showTicks);
showTicks();

// A reload must not say "Deleted" again.
if (byId("done")) {
  const address = new URL(location);
  address.searchParams.delete("deleted");
  history.replaceState(null, "", address);
}

async function fetchPage(address, options) {
  return new DOMParser().parseFromString(await (await fetch(address, options)).text(), "text/html");
}

/** Tells a control from the others, in an old listing and in a new one. */
function identity(control) {
  const own = ["id", "name", "href", "formaction"].map((name) => control.getAttribute(name));
  return JSON.stringify([control.tagName, ...own, control.type === "search" ? "" : control.value]);
}

/** Shows the folder as it is now, and leaves the person's ticks, text and focus as they are. */
async function refreshListing() {
  const listing = (await fetchPage(location, { signal: AbortSignal.timeout(5000) })).getElementById("listing");
  if (!listing) return;
  const controls = (within) => [...within.querySelectorAll("a, button, input:not([type=hidden])")];
  const before = new Map(controls(byId("listing")).map((control) => [identity(control), control]));
  const focused = document.activeElement;
  byId("listing").replaceWith(listing);
  const pairs = controls(listing).map((control) => [control, before.get(identity(control))]);
  for (const [control, old] of pairs.filter(([control, old]) => old && control.tagName === "INPUT")) {
    Object.assign(control, { checked: old.checked, value: old.value });
    if (control.type === "search") control.setSelectionRange(old.selectionStart, old.selectionEnd);
  }
  document.dispatchEvent(new Event("refreshed"));
  showTicks();
  pairs.find(([, old]) => old === focused)?.[0].focus({ preventScroll: true });
}

/** The link that is shown, and so copied, is always the one for the time that is chosen. */
function followLifetime(form) {
  const copy = document.querySelector("[data-copy=link]");
  let latest = 0;
  form.addEventListener("change", async () => {
    const own = ++latest;
    [copy.disabled, byId("link").textContent, byId("terms").textContent] = [true, "", "Making the link…"];
    const body = new URLSearchParams({ csrf: csrfToken(), lifetime: form.elements.lifetime.value });
    const page = await fetchPage(form.action, { method: "POST", body }).catch(() => null);
    if (own !== latest) return;
    // The page that says what went wrong is shown as a page.
    if (!page?.getElementById("link")) return form.requestSubmit();
    for (const id of ["link", "terms"]) byId(id).replaceChildren(...page.getElementById(id).childNodes);
    document.dispatchEvent(new Event("refreshed"));
    copy.disabled = false;
  });
}

/** Adds what a dropped file or folder holds to `found`. */
async function walk(entry, found) {
  const path = entry.fullPath.slice(1);
  if (entry.isFile) return found.push([path, await new Promise((...ends) => entry.file(...ends))]);
  const [reader, before] = [entry.createReader(), found.length];
  for (let batch; found.length <= MAX_FILES && (batch = await new Promise((...ends) => reader.readEntries(...ends))).length; ) {
    for (const child of batch) await walk(child, found);
  }
  if (found.length === before) found.push([`${path}/`, new Blob()]);
}

function acceptDrops(queue) {
  const hasFiles = (event) => event.dataTransfer.types.includes("Files");
  for (const type of ["dragenter", "dragover"]) {
    document.addEventListener(type, (event) => {
      if (!hasFiles(event)) return;
      event.preventDefault();
      byId("drop").hidden = false;
    });
  }
  byId("drop").addEventListener("dragleave", () => (byId("drop").hidden = true));
  document.addEventListener("drop", async (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    byId("drop").hidden = true;
    // The items are gone after the first wait.
    const items = [...event.dataTransfer.items].map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
    const found = [];
    try {
      for (const [entry, file] of items) {
        if (entry?.isDirectory) await walk(entry, found);
        else if (file) found.push([file.name, file]);
      }
      queue.add(found);
    } catch (error) {
      queue.say(`What was dropped cannot be read: ${error.message}`);
    }
  });
}

if (byId("share")) followLifetime(byId("share"));

if (byId("uploads")) {
  const queue = new Queue(byId("uploads"), refreshListing);
  acceptDrops(queue);
  for (const button of document.querySelectorAll("[data-pick]")) {
    const input = byId(button.dataset.pick);
    button.hidden = false;
    button.onclick = () => input.click();
    input.onchange = () => {
      queue.add([...input.files].map((file) => [file.webkitRelativePath || file.name, file]));
      input.value = "";
    };
  }
}
