"""The paper's mathematics, and our extensions of it: from an interferer's waveform to hazards.

"The paper" is Afisiadis, Li, Burg and Balatsoukas-Stimming, "On the Advantage of Coherent LoRa
Detection in the Presence of Interference". docs/model.md lists where we depart from it.

The modules follow the order of the computation:

1. `pattern` gives what an interferer leaves in each DFT bin (the paper's Sections III-A and IV-A).
2. `ensemble` samples such patterns, and counts each one's bins at the amplitudes of `levels`.
3. `wrong_bin` gives the distribution of the largest wrong bin (Section III-B).
4. `decision` turns that distribution into a symbol error rate (Sections III-B and IV).
5. `frames` turns symbol error rates into the hazard of a frame (Section V).
6. `severity` extends that hazard to error-correcting codes, which the paper does not cover.

They share these symbols:

    N        the chips of a wanted symbol, and so the DFT's bins: 2^SF
    s        the value of a symbol, from 0 to N − 1
    τ        how far the interferer's symbols lag behind the wanted ones, in chips, from 0 to N
    λ        the interferer's carrier offset, in bins
    ω        the interferer's phase against the wanted signal's, in radians
    V_k      the interferer's complex amplitude in bin k, which is called its pattern
    A        the amplitude of the wanted signal in its own bin
    σ        the standard deviation of the noise in a bin's real part, and in its imaginary part
    F, F_I   the symbols of a frame, and those of them that the interferer covers
    hazard   −ln(1 − FER). The hazards of independent causes add.

Amplitudes are in units of the interferer's: one whose power fell into a single bin would have
|V_k| = 1 there. With SIR and SNR as power ratios, A = √SIR and σ² = SIR / (2·N·SNR). The paper's
unit is another: it has A = N.

The shape of an array is given by the names of its axes, as in `[symbol, bin]`.
"""

import numpy as np
from numpy.typing import NDArray

Complexes = NDArray[np.complex128]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
