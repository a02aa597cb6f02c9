from macaw.audio.codecs import invalid_audio as invalid_audio
