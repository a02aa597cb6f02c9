# Not run by this project's tests or benchmarks, so the short window is off.
# Turbo was trained without translation.
name: whisper-large-v3-turbo
engine: faster-whisper
source: mobiuslabsgmbh/faster-whisper-large-v3-turbo
capabilities:
  architecture: encoder-decoder
  word_timestamps: true
  translation: false
  hot_words: true
engine_config:
  device: auto
  compute_type: auto
  beam_size: 1
  short_window: false
  vad_filter: false
