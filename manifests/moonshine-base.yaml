# English only. Needs the extra `sherpa`. By Useful Sensors, under the MIT licence.
name: moonshine-base
engine: sherpa-onnx
source: csukuangfj2/sherpa-onnx-moonshine-base-en-quantized-2026-02-27
capabilities:
  architecture: encoder-decoder
  word_timestamps: false
  translation: false
  hot_words: false
  languages: [en]
engine_config:
  language: en
