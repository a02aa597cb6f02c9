# An example: whisper-base without the beam search, which is quicker and hears calls less well.
name: whisper-fast
engine: faster-whisper
source: openai/whisper-base
capabilities:
  architecture: encoder-decoder
  word_timestamps: true
  translation: true
  hot_words: true
engine_config:
  beam_size: 1
  short_window: true
  vad_filter: false
