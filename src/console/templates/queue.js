// The queue of uploads on a folder's page, and the question before one replaces a file.

import { UnknownOutcome, Upload } from "/upload.js";

const FILES_AT_ONCE = 3;
export const MAX_FILES = 10000;
/** A question that follows another takes no Replace for this long, since that click was meant for the first. */
const READING_MILLISECONDS = 500;
const byId = (id) => document.getElementById(id);

/** The question before replacing. One is asked at a time, and an answer may stand for the rest of its batch. */
class Questions {
  static #last = Promise.resolve();
  static #answeredAt = -Infinity;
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
    const [replace, tooSoon] = [form.querySelector("[value=replace]"), Math.max(0, Questions.#answeredAt + READING_MILLISECONDS - performance.now())];
    replace.disabled = tooSoon > 0;
    const timer = setTimeout(() => (replace.disabled = false), tooSoon);
    dialog.showModal();
    await new Promise((closed) => dialog.addEventListener("close", closed, { once: true }));
    clearTimeout(timer);
    Questions.#answeredAt = performance.now();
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

  constructor(queue, questions, [path, file]) {
    Object.assign(this, { queue, questions, path, file });
    this.upload = new Upload(queue.panel.dataset.address, path);
    this.line = queue.panel.querySelector("template").content.firstElementChild.cloneNode(true);
    [this.status, this.bar, this.button] = [".status", "progress", "button"].map((part) => this.line.querySelector(part));
    this.line.querySelector("bdi").textContent = this.bar.ariaLabel = path;
    this.button.ariaLabel = `Cancel ${path}`;
    this.button.onclick = () => (this.outcome ? queue.retry([this]) : this.cancel());
  }

  get canRetry() {
    return this.upload.isValid && ["failed", "unknown"].includes(this.outcome);
  }

  cancel() {
    this.upload.cancel();
    if (this.hasBegun) [this.status.textContent, this.button.disabled] = ["Cancelling", true];
    else this.#end("cancelled", "Cancelled");
  }

  async run() {
    const { upload, path, file } = this;
    if (this.outcome) return;
    this.hasBegun = true;
    upload.onWait = () => this.#say("The connection was lost. Trying again");
    try {
      if (!upload.isValid) throw new Error("A name cannot be . or .., or hold a backslash.");
      const isThere = !path.endsWith("/") && (await upload.exists());
      const exists = this.isRepeat || isThere;
      if (exists !== false && !(await this.questions.mayReplace(upload, path, exists))) {
        return upload.isCancelled ? this.#end("cancelled", "Cancelled") : this.#end("skipped", "Skipped");
      }
      await upload.send(file, (bytes) => this.#report(bytes));
      this.#end("uploaded", "Uploaded");
    } catch (error) {
      const parts = upload.leftParts ? " Its parts could not be removed from the store." : "";
      if (error instanceof UnknownOutcome) this.#end("unknown", error.message);
      else if (upload.isCancelled) this.#end("cancelled", `Cancelled${parts && "."}${parts}`);
      else this.#end("failed", error.message + parts);
    }
  }

  #say(text) {
    if (!this.upload.isCancelled) this.status.textContent = text;
  }

  #report(bytes) {
    this.bar.value = bytes / this.file.size;
    this.#say(bytes < this.file.size ? `${Math.floor(100 * this.bar.value)}%` : "Finishing");
  }

  #end(outcome, text) {
    this.outcome = this.line.className = outcome;
    this.status.textContent = text;
    if (this.button === document.activeElement) this.line.parentElement.focus();
    this.bar.hidden = true;
    Object.assign(this.button, { hidden: !this.canRetry, disabled: false, textContent: "Retry", ariaLabel: `Retry ${this.path}` });
    this.queue.noteEnd();
  }
}

export class Queue {
  #transfers = [];
  #waiting = [];
  #running = 0;
  #ended = 0;

  /** `refresh` shows what the uploads have brought. */
  constructor(panel, refresh) {
    Object.assign(this, { panel, refresh, list: panel.querySelector("ul") });
    this.list.tabIndex = 0;
    byId("cancel-all").onclick = () => this.#transfers.forEach((transfer) => transfer.outcome || transfer.cancel());
    byId("retry-all").onclick = () => this.retry(this.#transfers.filter((transfer) => transfer.canRetry));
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
    byId("retry-all").hidden = this.#running > 0 || this.#transfers.filter((transfer) => transfer.canRetry).length < 2;
  }

  /** `files` are pairs of a path and a file. */
  add(files) {
    if (!files.length) return;
    if (files.length > MAX_FILES) return this.say("At most 10,000 files can be uploaded at once");
    if (!this.#running) {
      [this.#transfers, this.#ended] = [[], 0];
      this.list.replaceChildren();
    }
    this.list.append(...this.#start(files).map((transfer) => transfer.line));
  }

  /** Each begins anew, and so asks again before it replaces a file. */
  retry(failed) {
    const gone = new Set(failed);
    this.#transfers = this.#transfers.filter((transfer) => !gone.has(transfer));
    this.#ended -= gone.size;
    const again = this.#start(failed.map(({ path, file }) => [path, file]));
    failed.forEach((transfer, index) => transfer.line.replaceWith(again[index].line));
    this.list.focus();
  }

  noteEnd() {
    this.#ended++;
    this.#sayProgress();
  }

  #sayProgress() {
    this.say(`Uploading: ${this.#ended} of ${this.#transfers.length} done`);
  }

  #start(files) {
    const questions = new Questions();
    const added = files.map((file) => new Transfer(this, questions, file));
    // The earlier of two files with one name may not be in the store yet when the later looks.
    const paths = new Set(this.#transfers.filter((transfer) => !transfer.outcome).map((transfer) => transfer.path));
    for (const transfer of added) {
      transfer.isRepeat = paths.has(transfer.path);
      paths.add(transfer.path);
    }
    this.#transfers.push(...added);
    this.#waiting.push(...added);
    while (this.#running < FILES_AT_ONCE && this.#waiting.length) this.#work();
    this.#sayProgress();
    return added;
  }

  async #work() {
    this.#running++;
    while (this.#waiting.length) {
      await this.#waiting.shift().run();
      // The last one stays until the listing shows what it brought.
      const hasNews = () => this.#transfers.some((transfer) => ["uploaded", "unknown"].includes(transfer.outcome));
      if (this.#running === 1 && !this.#waiting.length && hasNews()) await this.refresh().catch(() => {});
    }
    if (--this.#running) return;
    const count = (outcome) => [this.#transfers.filter((transfer) => transfer.outcome === outcome).length, outcome];
    const counts = ["uploaded", "skipped", "cancelled", "failed", "unknown"].map(count).filter(([number]) => number);
    this.say(counts.map((pair) => pair.join(" ")).join(", "));
    this.list.prepend(...this.list.querySelectorAll(".failed, .unknown"));
  }
}
