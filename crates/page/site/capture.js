// The audio worklet, which hands the microphone's samples to the page.

/** The page redraws after each piece, which costs more than decoding it. */
const PIECE_S = 0.5;
const BLOCK_SAMPLES = 128;
/** A busy device can hold the sound up for less than this, and then catch up. */
const LEAST_PAUSE_MS = 1500;

const scope = /** @type {any} TypeScript has no library for worklets. */ (globalThis);

class Capture extends scope.AudioWorkletProcessor {
  piece = new Float32Array(BLOCK_SAMPLES * Math.ceil((PIECE_S * scope.sampleRate) / BLOCK_SAMPLES));
  filled = 0;
  latestMs = Date.now();

  /** @param {Float32Array[][]} inputs */
  process(inputs) {
    const pausedMs = Date.now() - this.latestMs;
    if (pausedMs > LEAST_PAUSE_MS) {
      this.send();
      this.port.postMessage({ pausedS: pausedMs / 1000 });
    }
    this.latestMs += pausedMs;
    // A microphone that is muted may give no channel, and still takes its time.
    if (inputs[0].length) this.piece.set(inputs[0][0], this.filled);
    this.filled += BLOCK_SAMPLES;
    if (this.filled === this.piece.length) this.send();
    return true;
  }

  send() {
    const samples = this.piece.slice(0, this.filled);
    this.port.postMessage({ samples, endMs: this.latestMs }, [samples.buffer]);
    this.piece.fill(0);
    this.filled = 0;
  }
}

scope.registerProcessor("capture", Capture);
