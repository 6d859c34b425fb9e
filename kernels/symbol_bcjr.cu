// This kernel gives the extrinsic posteriors of whole symbols, for frames whose priors come from the host.
#include "symbols.cuh"

extern "C" __global__ void __launch_bounds__(WARP, 1)
    symbol_bcjr(const Frames frames, const Code code, const Queue queue, const SymbolTrellis trellis) {
  work_on_frames<WARP>(frames, queue, false, [&](Progress& at, bool, const Pause<WARP>& must_pause) {
    float* beliefs = trellis.beliefs + i64(at.slot) * trellis.belief_rows * trellis.values;
    SymbolPasses passes{frames, trellis, frame_at(frames, at.slot), beliefs, {}};
    const Passes result = passes.advance(at, must_pause);
    if (result == UNDER_WAY) return false;
    clear_decoded(frames, passes.frame);
    if (lane() == 0) frames.outcomes[at.slot] = {result == DONE ? code.message_bits : 0, 0, result == DONE, 0};
    return true;
  });
}
