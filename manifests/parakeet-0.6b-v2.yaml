# English only. Needs the extra `sherpa`. By NVIDIA, under CC BY 4.0.
name: parakeet-0.6b-v2
engine: sherpa-onnx
source: csukuangfj/sherpa-onnx-nemo-parakeet-tdt-0.6b-v2-int8
capabilities:
  architecture: transducer
  word_timestamps: true
  translation: false
  hot_words: true
  languages: [en]
engine_config:
  language: en
