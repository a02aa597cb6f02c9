from macaw.audio.files.track import Recording as Recording
