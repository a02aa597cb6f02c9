// Runs on the audio thread: turns the microphone's samples into chunks of PCM16.

const CHUNK_SAMPLES = Math.round(sampleRate * 0.04);

class Capture extends AudioWorkletProcessor {
  #pcm = new Int16Array(CHUNK_SAMPLES);
  #count = 0;
  #energy = 0;

  process([[samples = []]]) {
    for (const sample of samples) {
      this.#pcm[this.#count++] = Math.round(Math.max(-1, Math.min(1, sample)) * 32767);
      this.#energy += sample * sample;
      if (this.#count === CHUNK_SAMPLES) {
        this.port.postMessage({
          pcm: this.#pcm.buffer,
          durationMs: (CHUNK_SAMPLES * 1000) / sampleRate,
          levelDbfs: 10 * Math.log10(this.#energy / CHUNK_SAMPLES),
        });
        this.#count = this.#energy = 0;
      }
    }
    return true;
  }
}

registerProcessor("capture", Capture);
