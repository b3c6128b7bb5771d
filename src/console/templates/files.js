// A folder's page: ticking entries, and the queue of uploads. Everything but uploading works without it.

import { Upload } from "/upload.js";

const FILES_AT_ONCE = 3;
const MAX_FILES = 10000;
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

async function refreshListing() {
  const page = new DOMParser().parseFromString(await (await fetch(location)).text(), "text/html");
  const listing = page.getElementById("listing");
  if (!listing) return;
  byId("listing").replaceWith(listing);
  document.dispatchEvent(new Event("refreshed"));
  showTicks();
}

/** The question before replacing. One is asked at a time, and an answer may stand for the rest of its batch. */
class Questions {
  static #last = Promise.resolve();
  #answerForAll = null;

  mayReplace(upload, path, exists) {
    const ask = () => !upload.isCancelled && (this.#answerForAll ?? this.#ask(path, exists));
    return (Questions.#last = Questions.#last.then(ask));
  }

  async #ask(path, exists) {
    const dialog = byId("replace");
    const form = dialog.querySelector("form");
    dialog.querySelector("bdi").textContent = path;
    for (const line of dialog.querySelectorAll("[data-exists]")) line.hidden = line.dataset.exists !== String(exists);
    form.reset();
    dialog.returnValue = "skip";
    dialog.showModal();
    await new Promise((closed) => dialog.addEventListener("close", closed, { once: true }));
    const answer = dialog.returnValue === "replace";
    if (form.elements.all.checked) this.#answerForAll = answer;
    return answer;
  }
}

/** One file in the queue, and its line on the page. A path that ends in a slash is an empty folder. */
class Transfer {
  outcome = null;
  hasBegun = false;
  isRepeat = false;

  constructor(panel, questions, [path, file]) {
    Object.assign(this, { questions, path, file });
    this.upload = new Upload(panel.dataset.address, panel.dataset.csrf, path);
    this.line = panel.querySelector("template").content.firstElementChild.cloneNode(true);
    [this.status, this.bar, this.button] = [".status", "progress", "button"].map((part) => this.line.querySelector(part));
    this.line.querySelector("bdi").textContent = this.bar.ariaLabel = path;
    this.button.ariaLabel = `Cancel ${path}`;
    this.button.onclick = () => this.cancel();
  }

  cancel() {
    this.upload.cancel();
    if (!this.hasBegun) this.#end("cancelled", "Cancelled");
  }

  async run() {
    const { upload, path, file } = this;
    if (this.outcome) return;
    this.hasBegun = true;
    try {
      if (!upload.isValid) throw new Error("A name cannot be . or .., or hold a backslash.");
      const exists = !path.endsWith("/") && (this.isRepeat || (await upload.exists()));
      if (exists !== false && !(await this.questions.mayReplace(upload, path, exists))) return this.#end("skipped", "Skipped");
      await upload.send(file, (bytes) => this.#report(bytes));
      this.#end("uploaded", "Uploaded");
    } catch (error) {
      const parts = upload.leftParts ? " Its parts could not be removed from the store." : "";
      if (upload.isCancelled) this.#end("cancelled", `Cancelled${parts && "."}${parts}`);
      else this.#end("failed", error.message + parts);
    }
  }

  #report(bytes) {
    this.bar.value = bytes / this.file.size;
    this.button.disabled = !this.upload.canCancel;
    this.status.textContent = this.upload.canCancel ? `${Math.floor(100 * this.bar.value)}%` : "Finishing";
  }

  #end(outcome, text) {
    this.outcome = this.line.className = outcome;
    this.status.textContent = text;
    if (this.button === document.activeElement) this.line.parentElement.focus();
    this.bar.hidden = this.button.hidden = true;
  }
}

class Queue {
  #transfers = [];
  #next = 0;
  #running = 0;

  constructor(panel) {
    this.panel = panel;
    this.list = panel.querySelector("ul");
    this.list.tabIndex = 0;
    byId("cancel-all").onclick = () => this.#transfers.forEach((transfer) => transfer.outcome || transfer.cancel());
    byId("close-uploads").onclick = () => (panel.hidden = true);
    addEventListener("beforeunload", (event) => this.#running && event.preventDefault());
    // Leaving this page would end its uploads.
    document.addEventListener("click", ({ target }) => {
      const link = target.closest("#listing a, .crumbs a");
      if (link) link.target = this.#running ? "_blank" : "";
    });
    addEventListener("pagehide", () => this.#transfers.forEach((transfer) => transfer.upload.abandon()));
  }

  say(text) {
    this.panel.hidden = false;
    byId("upload-summary").textContent = text;
    byId("cancel-all").hidden = !this.#running;
    byId("close-uploads").hidden = this.#running > 0;
  }

  /** `files` are pairs of a path and a file. */
  add(files) {
    if (!files.length) return;
    if (files.length > MAX_FILES) return this.say("At most 10,000 files can be uploaded at once");
    if (!this.#running) {
      [this.#transfers, this.#next] = [[], 0];
      this.list.replaceChildren();
    }
    const questions = new Questions();
    const added = files.map((file) => new Transfer(this.panel, questions, file));
    // The earlier of two files with one name may not be in the store yet when the later looks.
    const paths = new Set(this.#transfers.filter((transfer) => !transfer.outcome).map((transfer) => transfer.path));
    for (const transfer of added) {
      transfer.isRepeat = paths.has(transfer.path);
      paths.add(transfer.path);
    }
    this.#transfers.push(...added);
    this.list.append(...added.map((transfer) => transfer.line));
    while (this.#running < FILES_AT_ONCE && this.#next < this.#transfers.length) this.#work();
  }

  async #work() {
    this.#running++;
    while (this.#next < this.#transfers.length) {
      const transfer = this.#transfers[this.#next++];
      this.say(`Uploading: ${this.#next - this.#running} of ${this.#transfers.length} done`);
      await transfer.run();
      // The last one stays until the listing shows what it brought.
      if (this.#running === 1 && this.#next === this.#transfers.length) await refreshListing().catch(() => {});
    }
    if (--this.#running) return;
    const count = (outcome) => [this.#transfers.filter((transfer) => transfer.outcome === outcome).length, outcome];
    const counts = ["uploaded", "skipped", "cancelled", "failed"].map(count).filter(([number]) => number);
    this.say(counts.map((pair) => pair.join(" ")).join(", "));
    this.list.prepend(...this.list.querySelectorAll(".failed"));
  }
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

if (byId("uploads")) {
  const queue = new Queue(byId("uploads"));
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
