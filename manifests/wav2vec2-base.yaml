# English only, in lower case and without punctuation. Needs the extra `torch`.
name: wav2vec2-base
engine: ctc
source: facebook/wav2vec2-base-960h
capabilities:
  architecture: ctc
  word_timestamps: true
  translation: false
  hot_words: false
  languages: [en]
engine_config:
  device: auto
  compute_type: auto
  language: en
