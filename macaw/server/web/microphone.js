// Opens the microphone, or says why it cannot. Audio keeps the device's rate; the server resamples.

const PROBLEMS = {
  NotAllowedError:
    "The microphone was refused. Allow it for this site, from the icon in the address bar, " +
    "then try again.",
  NotFoundError: "No microphone was found. Connect one, or use the Files tab.",
  NotReadableError: "The microphone could not be opened. Another program may be using it.",
};

/** `onChunk` gets `{pcm, durationMs, levelDbfs}`; `onLost` is called if the device goes away. */
export async function openMicrophone({ onChunk, onLost }) {
  if (!isSecureContext) {
    throw new Error(
      "Browsers lend the microphone only to pages on HTTPS or localhost. " +
        "Open this page by such an address, or use the Files tab.",
    );
  }
  let stream, context;

  function close() {
    stream?.getTracks().forEach((track) => track.stop());
    if (context?.state !== "closed") context?.close();
  }

  try {
    // The server levels the audio itself, and noise suppression blurs speech.
    const audio = { autoGainControl: false, noiseSuppression: false };
    stream = await navigator.mediaDevices.getUserMedia({ audio });
    context = new AudioContext();
    await context.audioWorklet.addModule(new URL("capture-worklet.js", import.meta.url));
    const mono = { channelCount: 1, channelCountMode: "explicit", numberOfOutputs: 0 };
    const capture = new AudioWorkletNode(context, "capture", mono);
    capture.port.onmessage = ({ data }) => stream.active && onChunk(data);
    const [track] = stream.getAudioTracks();
    track.onended = onLost;
    context.createMediaStreamSource(stream).connect(capture);
    // A muted track gives silence, so the session's clock runs on.
    const setMuted = (isMuted) => (track.enabled = !isMuted);
    return { sampleRate: context.sampleRate, close, setMuted, isMuted: () => !track.enabled };
  } catch (error) {
    close();
    throw new Error(PROBLEMS[error.name] ?? `The microphone failed: ${error.message}`);
  }
}
