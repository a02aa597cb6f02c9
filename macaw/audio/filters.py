from macaw.audio.gain import at_target_peak as at_target_peak
