# Not run by this project's tests or benchmarks, so the short window is off.
name: whisper-large-v3
engine: faster-whisper
source: Systran/faster-whisper-large-v3
capabilities:
  architecture: encoder-decoder
  word_timestamps: true
  translation: true
  hot_words: true
engine_config:
  device: auto
  compute_type: auto
  beam_size: 1
  short_window: false
  vad_filter: false
