# 25 European languages. Needs the extra `sherpa`. By NVIDIA, under CC BY 4.0.
name: parakeet-0.6b-v3
engine: sherpa-onnx
source: csukuangfj/sherpa-onnx-nemo-parakeet-tdt-0.6b-v3-int8
capabilities:
  architecture: transducer
  word_timestamps: true
  translation: false
  hot_words: true
  languages: [bg, cs, da, de, el, en, es, et, fi, fr, hr, hu, it, lt, lv, mt, nl, pl, pt, ro, ru, sk, sl, sv, uk]
