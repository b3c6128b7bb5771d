// Sending one file to the console: whole, or in parts that the store joins only at the end.

import { csrfToken } from "/forms.js";

const PART_BYTES = 8 << 20;
const MAX_PARTS = 10000;
const PARTS_AT_ONCE = 2;
/** These are the seconds between tries. A network that has dropped gets longer than a server that refuses. */
const PAUSES = { lost: [1, 2, 3, 4, 5, 5, 5, 5], refused: [1, 2] };
/** Once a person has cancelled, or an answer is lost, a store that hangs is waited for no longer than this. */
const GRACE_MILLISECONDS = 4000;

class Refused extends Error {
  constructor(request) {
    const own = {
      0: "The connection was lost.",
      401: "Your login has expired. Log in again in another tab, and then retry here.",
      413: "A proxy in front of the console refuses requests of this size. Tell your admin.",
    };
    const lead = request.status === 403 ? "You may not upload this file here. " : "";
    super(lead + (own[request.status] ?? request.response?.message ?? `The server answered ${request.status}.`));
    // A proxy that has given up on the answer has statuses of its own, such as 524.
    this.isPassing = [0, 200, 408].includes(request.status) || (request.status >= 500 && request.status !== 501);
    this.mayHaveWorked = this.isPassing && request.response?.code !== "SlowDown";
    this.pauses = request.status === 0 ? PAUSES.lost : PAUSES.refused;
  }
}

export class UnknownOutcome extends Error {
  constructor() {
    super("It is not known whether the file was stored. Look in the folder, or retry.");
  }
}

/** How much of a body has gone out. A browser tells that only some ten times a second, so it may be a few steps further. */
class Sent {
  #bytes = 0;
  #longestStep = null;

  constructor(body) {
    this.size = body?.size ?? 0;
  }

  note(bytes) {
    [this.#longestStep, this.#bytes] = [Math.max(this.#longestStep, bytes - this.#bytes), bytes];
  }

  get mayBeAll() {
    return this.#longestStep === null || this.#bytes + 3 * this.#longestStep >= this.size;
  }
}

/** Finishes after `milliseconds`, or as soon as `signal` is aborted. */
function pause(milliseconds, signal) {
  return new Promise((resume) => {
    setTimeout(resume, signal?.aborted ? 0 : milliseconds);
    signal?.addEventListener("abort", resume, { once: true });
  });
}

export class Upload {
  #address;
  #stop = new AbortController();
  #id = null;
  /** This was under the name before the upload began. */
  #before = { exists: null };
  /** The store has been sent all that it needs to keep the file, and has not said no. */
  #mayHaveArrived = false;
  /** Whether parts stay in the store, because they could not be aborted. */
  leftParts = false;
  /** It is called when a request has failed, and will be tried again. */
  onWait = () => {};

  /** `folder` is the upload address of the page's folder, and `path` the file's name below it. */
  constructor(folder, path) {
    this.#address = new URL(folder, location);
    // A browser resolves dot segments, and SeaweedFS reads a backslash as a slash, so the file would land elsewhere.
    this.isValid = !/(^|\/)\.\.?(\/|$)|\\/.test(path) && path.isWellFormed();
    if (this.isValid) this.#address.pathname += path.split("/").map(encodeURIComponent).join("/");
  }

  get isCancelled() {
    return this.#stop.signal.aborted;
  }

  cancel() {
    this.#stop.abort();
  }

  /** True, false, or null for a person who may not know. */
  async exists() {
    this.#before = await this.#persist("GET");
    return this.#before.exists;
  }

  /** `report` gets the number of bytes sent so far. */
  async send(file, report) {
    const type = file.type || "application/octet-stream";
    try {
      if (file.size <= PART_BYTES) await this.#sendLast("PUT", { body: file, type, progress: report });
      else await this.#sendInParts(file, type, report);
    } catch (error) {
      if (!this.#mayHaveArrived) throw error;
      if (!(await this.#hasArrived(file))) throw new UnknownOutcome();
    }
  }

  /** Sends the request after which the store has the file. */
  #sendLast(method, options) {
    const onUnanswered = () => (this.#mayHaveArrived = true);
    return this.#persist(method, { ...options, onUnanswered });
  }

  /** A file that is as it was proves nothing, since the store may still be at work. */
  async #hasArrived(file) {
    const now = await this.#request("GET", { signal: AbortSignal.timeout(GRACE_MILLISECONDS) }).catch(() => null);
    return this.#before.exists !== null && now?.size === file.size && now.version !== this.#before.version;
  }

  async #sendInParts(file, type, report) {
    this.#stop.signal.throwIfAborted();
    // Never cut short, since only its answer names the upload to abort.
    const begun = this.#persist("POST", { type, signal: null }).then(({ uploadId }) => (this.#id = uploadId));
    try {
      await this.#unlessGivenUp(begun);
      const body = await this.#sendParts(file, report);
      this.#stop.signal.throwIfAborted();
      const query = { uploadId: this.#id };
      // An abort that crosses the completion could damage the file, so leaving the page sends none from here on.
      this.#id = null;
      await this.#sendLast("POST", { query, body, type: "application/xml" });
    } catch (error) {
      if (!this.#mayHaveArrived) await this.#abort(begun);
      throw error;
    }
  }

  async #abort(begun) {
    const remove = (uploadId) => this.#persist("DELETE", { query: { uploadId }, signal: null });
    const removed = begun.then(remove, () => {}).finally(() => (this.#id = null));
    await this.#unlessGivenUp(removed).catch(() => (this.leftParts = true));
  }

  /** Awaits work that goes on after a Cancel, but not for long. */
  #unlessGivenUp(work) {
    const { signal } = this.#stop;
    const cancelled = new Promise((resolve) => (signal.aborted ? resolve() : signal.addEventListener("abort", resolve)));
    return Promise.race([work, cancelled.then(() => pause(GRACE_MILLISECONDS)).then(() => signal.throwIfAborted())]);
  }

  /** For a page that is going away. */
  abandon() {
    if (!this.#id) return;
    const options = { method: "DELETE", headers: { "x-csrf-token": csrfToken() }, keepalive: true };
    fetch(this.#url({ uploadId: this.#id }), options).catch(() => {});
  }

  /** Gives the list of parts that completes the upload. */
  async #sendParts(file, report) {
    const size = Math.max(PART_BYTES, Math.ceil(file.size / MAX_PARTS));
    const etags = new Array(Math.ceil(file.size / size));
    const sent = new Array(etags.length).fill(0);
    let [next, total, failure] = [0, 0, null];
    const sendOne = async (index) => {
      const progress = (bytes) => {
        total += bytes - sent[index];
        sent[index] = bytes;
        report(total);
      };
      const query = { uploadId: this.#id, partNumber: index + 1 };
      const body = file.slice(index * size, (index + 1) * size);
      etags[index] = (await this.#persist("PUT", { query, body, progress })).etag;
    };
    const lane = async () => {
      while (next < etags.length && !failure) await sendOne(next++).catch((error) => (failure ??= error));
    };
    // Every part has ended before an abort is sent.
    await Promise.all(Array.from({ length: PARTS_AT_ONCE }, lane));
    if (failure) throw failure;
    const text = (etag) => etag.replace(/[<&]/g, (mark) => `&#${mark.charCodeAt(0)};`);
    const parts = etags.map((etag, index) => `<Part><PartNumber>${index + 1}</PartNumber><ETag>${text(etag)}</ETag></Part>`);
    return `<CompleteMultipartUpload>${parts.join("")}</CompleteMultipartUpload>`;
  }

  #url(query) {
    const url = new URL(this.#address);
    for (const [name, value] of Object.entries(query)) url.searchParams.set(name, value);
    return url;
  }

  async #persist(method, { signal = this.#stop.signal, ...options } = {}) {
    for (let tried = 0; ; tried++) {
      try {
        return await this.#request(method, { signal, ...options });
      } catch (error) {
        if (!error.isPassing || tried >= error.pauses.length) throw error;
        if (error.pauses === PAUSES.lost) this.onWait();
        await pause(1000 * error.pauses[tried], signal);
      }
    }
  }

  // fetch tells nothing of an upload's progress.
  #request(method, { query = {}, body, type, progress, onUnanswered, signal }) {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const request = new XMLHttpRequest();
      const abort = () => request.abort();
      request.open(method, this.#url(query));
      request.responseType = "json";
      request.setRequestHeader("x-csrf-token", csrfToken());
      if (type) request.setRequestHeader("content-type", type);
      const sent = new Sent(body);
      request.upload.onprogress = ({ loaded }) => {
        sent.note(loaded);
        progress?.(loaded);
      };
      signal?.addEventListener("abort", abort);
      request.onloadend = () => {
        signal?.removeEventListener("abort", abort);
        if (request.status === 200 && request.response) return resolve(request.response);
        const refusal = new Refused(request);
        if (refusal.mayHaveWorked && sent.mayBeAll) onUnanswered?.();
        reject(signal?.aborted ? signal.reason : refusal);
      };
      request.send(body);
    });
  }
}
