name: sphinx-en
engine: sphinx
source: en-us # The model that comes with PocketSphinx.
capabilities:
  word_timestamps: true
  languages: [en]
