"""A model of the memory traffic of one frame on a GPU, in the thread kernel of `fano` and in drawing the frame.

A *request* is one load or store of a warp, and it moves one *sector* of 32 bytes for each different place that its
lanes touch. The decoder's are counted in the emulator, which runs the real kernel as g++ compiles it. Those of drawing
follow from the loops in gpuseq/frames. Caches are left out. This is no measurement of a GPU.
"""

from tests.cuda import double

double.install()

from gpuseq import Channel, Code, Decoder  # noqa: E402
from gpuseq.backends.choose import choose_backend  # noqa: E402
from gpuseq.backends.cuda import backend, launches  # noqa: E402
from gpuseq.frames import tables  # noqa: E402
from gpuseq.frames.channel import LONGEST_RUN  # noqa: E402
from gpuseq.settings.points import point_of  # noqa: E402
from gpuseq.support.stop_flag import StopFlag  # noqa: E402
from tests.helpers import drawn  # noqa: E402

FRAMES = 2048  # sixteen for each lane of the emulated device, as in a launch on a real one


def decoding(point, frames):
    """Return a frame's requests to global memory, their sectors, and its requests to shared memory."""
    gpu = choose_backend("cuda:thread").backend
    gpu.width(point)
    kernel = double.machine.kernels["fano_threads"]
    before = kernel.counts()
    gpu.decode(point, frames, StopFlag())
    used = {name: (count - before[name]) / FRAMES for name, count in kernel.counts().items()}
    return used["loads"] + used["stores"], used["sectors"], used["shared_requests"]


def drawing(point, frames):
    """Return a frame's calls of Philox, and its sectors. Each thread has rows of its own, so a word is a sector."""
    code, channel, encoder = point.code, point.nominal, tables.encoder(point.code)
    message, strand, trace = frames.message.shape[1], frames.sent.shape[1], frames.traces.shape[2]
    nibbles, _, span = encoder.patterns.shape
    rate = channel.p_ins + channel.p_del
    errors = code.symbols * rate
    events = 1 + errors / (1 - (1 - rate) ** LONGEST_RUN)
    calls = -(-code.message_bits // 128) + -(-code.symbols // 128) + events
    encoding = strand + nibbles * (1 + 3 * span)  # clear; read a nibble, and add its pattern to the codeword
    copied = code.symbols / 64 + events / 2  # words, each read from two and merged into two
    sending = trace + 6 * copied + 5 * errors + 9 * events  # the last are the search for the length of a run
    return calls, message + 4 * strand + encoding + sending


if __name__ == "__main__":
    double.machine.build, double.machine.specialise = "watched", True
    launches.LAUNCH_CYCLES, backend.TRIAL_FRAMES = 10**12, 1
    print("for one frame: p; decoding: global requests, their sectors, shared requests; drawing: Philox calls, sectors")
    for p in (0.001, 0.005, 0.01):
        point = point_of(Code("CC2"), Channel(p, p), 1, Decoder(delta=3, max_steps=2000))
        frames = drawn(point, FRAMES)
        print(p, *(f"{count:.0f}" for count in (*decoding(point, frames), *drawing(point, frames))), flush=True)
