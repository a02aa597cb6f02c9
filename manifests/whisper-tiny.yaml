name: whisper-tiny
engine: faster-whisper
source: openai/whisper-tiny
capabilities:
  architecture: encoder-decoder
  word_timestamps: true
  translation: true
  hot_words: true
  examples: true
engine_config:
  device: auto
  compute_type: auto
  beam_size: 4
  short_window: true
  vad_filter: false
