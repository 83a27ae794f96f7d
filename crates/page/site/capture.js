// The audio worklet, which hands the microphone's samples to the page.

const PIECE_S = 0.125;
/** A busy device can hold the sound up for less than this, and then catch up. */
const LEAST_PAUSE_MS = 1500;

const scope = /** @type {any} TypeScript has no library for worklets. */ (globalThis);

class Capture extends scope.AudioWorkletProcessor {
  /** @type {Float32Array[]} */
  blocks = [];
  latestMs = Date.now();

  /** @param {Float32Array[][]} inputs */
  process([[block = new Float32Array(128)]]) {
    const pausedMs = Date.now() - this.latestMs;
    if (pausedMs > LEAST_PAUSE_MS) {
      this.send();
      this.port.postMessage({ pausedS: pausedMs / 1000 });
    }
    this.latestMs += pausedMs;
    if (this.blocks.push(block.slice()) * block.length >= PIECE_S * scope.sampleRate) this.send();
    return true;
  }

  send() {
    if (!this.blocks.length) return;
    const { length } = this.blocks[0];
    const samples = new Float32Array(this.blocks.length * length);
    this.blocks.splice(0).forEach((block, index) => samples.set(block, index * length));
    this.port.postMessage({ samples, endMs: this.latestMs }, [samples.buffer]);
  }
}

scope.registerProcessor("capture", Capture);
