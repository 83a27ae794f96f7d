// The pictures, kept in the browser's database.

import { askOnce } from "./decoder.js";
import { setProblem } from "./problems.js";

/**
 * @import {Figures} from "./decoder.js"
 *
 * @typedef {object} Picture
 * @property {number} format
 * @property {string} id
 * @property {Figures} figures
 * @property {"microphone" | "recording" | "trial" | "merge"} source
 * @property {number | null} start_ms When row 0 began.
 * @property {number} made_ms
 * @property {string | null} recording The file's name.
 * @property {boolean} is_checkpoint It was still arriving, and has not been denoised.
 * @property {Blob} png
 * @property {Blob} measured
 */

const FORMAT = 1;
const TABLE = "pictures";
const NOT_KEPT =
  "This browser cannot keep pictures: its storage is full or switched off. Save the ones you want before you close this page.";

/** @type {Map<string, Picture>} */
const pictures = new Map();
/** @type {Map<string, Picture>} What the database refused. It is newer than what that holds. */
const unstored = new Map();
/** Gives a "change" event. */
export const changes = new EventTarget();

/** @returns {Promise<IDBDatabase>} */
function connect() {
  return new Promise((resolve, reject) => {
    const request = indexedDB.open("sstvd-decoder", 1);
    request.onupgradeneeded = () => request.result.createObjectStore(TABLE, { keyPath: "id" });
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });
}

/**
 * Connects anew each time, since phones drop the connections of a page in the background.
 * @template T
 * @param {(table: IDBObjectStore) => IDBRequest<T>} work
 * @returns {Promise<T>}
 */
async function transact(work) {
  const database = await connect();
  return new Promise((resolve, reject) => {
    const transaction = database.transaction(TABLE, "readwrite");
    const request = work(transaction.objectStore(TABLE));
    transaction.oncomplete = () => resolve(request.result);
    transaction.onabort = () => reject(transaction.error);
    database.close();
  });
}

/** @type {Promise<unknown>} */
let latest = Promise.resolve();

/**
 * One after the other, so that a checkpoint cannot overtake its picture. Null if it failed.
 * @template T
 * @param {(table: IDBObjectStore) => IDBRequest<T>} work
 */
function change(work) {
  const done = latest
    .then(() => transact(work))
    .catch(() => {
      setProblem("storage", NOT_KEPT);
      return null;
    });
  latest = done;
  return done;
}

/** @param {Picture} picture */
function list(picture) {
  pictures.set(picture.id, picture);
  changes.dispatchEvent(new Event("change"));
}

export function newId() {
  return `${Date.now()}-${Math.random().toString(36).slice(2)}`;
}

/**
 * @param {Figures} figures
 * @param {ArrayBuffer[]} parts
 * @param {Pick<Picture, "source"> & Partial<Picture>} known
 * @returns {Picture}
 */
export function newPicture(figures, [png, measured], known) {
  const usual = { format: FORMAT, id: newId(), start_ms: null, recording: null, is_checkpoint: false };
  const files = { png: new Blob([png], { type: "image/png" }), measured: new Blob([measured]) };
  return { ...usual, made_ms: Date.now(), ...known, figures, ...files };
}

/** The newest first. */
export function allPictures() {
  return [...pictures.values()].sort((a, b) => b.made_ms - a.made_ms);
}

/**
 * Replaces any picture of the same ID. A checkpoint is only stored, and not listed.
 * @param {Picture} picture
 */
export async function keep(picture) {
  // What is read back lies on disk, and no longer in memory.
  const stored = await change((table) => table.put(picture) && table.get(picture.id));
  if (stored) unstored.delete(picture.id);
  else unstored.set(picture.id, picture);
  if (!picture.is_checkpoint) list(stored ?? picture);
}

/** @param {string} id */
export async function remove(id) {
  await change((table) => table.delete(id));
  pictures.delete(id);
  unstored.delete(id);
  changes.dispatchEvent(new Event("change"));
}

/** Lists what is kept, and denoises the pictures that were cut off. */
export async function restore() {
  /** @type {Picture[]} */
  const stored = (await change((table) => table.getAll())) ?? [];
  const known = stored.filter((picture) => picture.format <= FORMAT);
  for (const picture of [...known, ...unstored.values()]) pictures.set(picture.id, picture);
  changes.dispatchEvent(new Event("change"));
  // One at a time, since a phone has memory for few workers.
  for (const picture of allPictures()) {
    if (picture.is_checkpoint) await finish(picture).catch(() => null);
  }
}

/** @param {Picture} checkpoint */
async function finish(checkpoint) {
  const { parts } = await askOnce({ kind: "redraw" }, [checkpoint.measured]);
  const picture = newPicture(checkpoint.figures, parts, { ...checkpoint, is_checkpoint: false });
  if (unstored.has(picture.id)) return keep(picture);
  await change((table) => {
    const request = table.get(picture.id);
    // Another tab may still be receiving it.
    request.onsuccess = () => request.result?.made_ms === checkpoint.made_ms && table.put(picture);
    return request;
  });
  if (pictures.has(picture.id)) list(picture);
}
