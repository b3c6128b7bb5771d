// Sending one file to the console: whole, or in parts that the store joins only at the end.

const PART_BYTES = 8 << 20;
const MAX_PARTS = 10000;
const PARTS_AT_ONCE = 2;
const TRIES = 3;

class Refused extends Error {
  constructor(request) {
    const fallback = {
      0: "The connection was lost.",
      413: "A proxy in front of the console refuses requests of this size. Tell your admin.",
    };
    const lead = request.status === 403 ? "You may not upload this file here. " : "";
    super(lead + (request.response?.message ?? fallback[request.status] ?? `The server answered ${request.status}.`));
    this.isPassing = [0, 500, 502, 503, 504].includes(request.status);
  }
}

export class Upload {
  #csrf;
  #address;
  #stop = new AbortController();
  #id = null;
  /** False once the store may have the whole file. */
  canCancel = true;
  /** Whether parts stay in the store, because they could not be aborted. */
  leftParts = false;

  /** `folder` is the upload address of the page's folder, and `path` the file's name below it. */
  constructor(folder, csrf, path) {
    this.#csrf = csrf;
    this.#address = new URL(folder, location);
    // A browser resolves dot segments, and SeaweedFS reads a backslash as a slash, so the file would land elsewhere.
    this.isValid = !/(^|\/)\.\.?(\/|$)|\\/.test(path) && path.isWellFormed();
    if (this.isValid) this.#address.pathname += path.split("/").map(encodeURIComponent).join("/");
  }

  get isCancelled() {
    return this.#stop.signal.aborted;
  }

  cancel() {
    if (this.canCancel) this.#stop.abort();
  }

  /** True, false, or null for a person who may not know. */
  async exists() {
    return (await this.#persist("GET")).exists;
  }

  /** `report` gets the number of bytes sent so far. */
  async send(file, report) {
    const type = file.type || "application/octet-stream";
    if (file.size <= PART_BYTES) {
      const progress = (bytes) => {
        this.canCancel = bytes < file.size;
        report(bytes);
      };
      return this.#persist("PUT", { body: file, type, progress });
    }
    this.#stop.signal.throwIfAborted();
    // Never cut short, since only its answer names the upload to abort.
    this.#id = (await this.#persist("POST", { type, signal: null })).uploadId;
    try {
      const body = await this.#sendParts(file, report);
      this.#stop.signal.throwIfAborted();
      this.canCancel = false;
      report(file.size);
      await this.#request("POST", { query: { uploadId: this.#id }, body, type: "application/xml" });
    } catch (error) {
      await this.#persist("DELETE", { query: { uploadId: this.#id }, signal: null }).catch(() => (this.leftParts = true));
      throw error;
    } finally {
      this.#id = null;
    }
  }

  /** For a page that is going away. */
  abandon() {
    if (!this.#id || !this.canCancel) return;
    const options = { method: "DELETE", headers: { "x-csrf-token": this.#csrf }, keepalive: true };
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

  async #persist(method, options) {
    for (let tried = 1; ; tried++) {
      try {
        return await this.#request(method, options);
      } catch (error) {
        if (!error.isPassing || tried === TRIES) throw error;
        await new Promise((resume) => setTimeout(resume, 1000 * tried));
      }
    }
  }

  // fetch tells nothing of an upload's progress.
  #request(method, { query = {}, body, type, progress, signal = this.#stop.signal } = {}) {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const request = new XMLHttpRequest();
      const abort = () => request.abort();
      request.open(method, this.#url(query));
      request.responseType = "json";
      request.setRequestHeader("x-csrf-token", this.#csrf);
      if (type) request.setRequestHeader("content-type", type);
      if (progress) request.upload.onprogress = (event) => progress(event.loaded);
      signal?.addEventListener("abort", abort);
      request.onloadend = () => {
        signal?.removeEventListener("abort", abort);
        if (request.status === 200 && request.response) resolve(request.response);
        else reject(signal?.aborted ? signal.reason : new Refused(request));
      };
      request.send(body);
    });
  }
}
