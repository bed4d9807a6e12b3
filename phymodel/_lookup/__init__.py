"""The compiled table lookups. `lut/_export/header/` is their C++ port: change the two together.

The modules, in the order in which to read them beside docs/model.md:

    layout, hazard      how a table lies in memory, and how it is interpolated
    one_interferer      the paper's case: noise and one interferer of the frame's SF
    exposure            the collision rule, step 1: which symbols an interferer puts at risk
    background          step 2: what else is on those symbols
    contribution        step 3: the hazard that the interferer adds
    collision           the sum of those hazards, and bounds that end the work early
    blocks, decoding    steps 4 to 6: the same for a packet, after error correction
    acquisition         the chance of missing a preamble
    stages, on_demand   the rule for a receiver at each stage of a frame, and how Python calls it
    bands, overlaps     other bands, and frames that are given in seconds, Hz and dBm
    sensing             channel activity detection
    fitted              the constants of `bands` and `sensing`

Their formulas share these symbols:

    N    2^SF, the number of chips in a symbol and of bins in its DFT
    F    the wanted frame's number of symbols after its preamble
    H    a hazard, −ln(1 − chance of loss); the hazards of independent causes add
    h₀   the hazard of one symbol in noise alone
    a    an interferer's amplitude over the wanted frame's, 10^(−SIR/20)
    P₀   the noise's power over the wanted frame's, 10^(−SNR/10)

Unless its name has a unit, a time is in symbols of the wanted frame, and 0 is the start of its
first symbol after the preamble. A lookup that a table does not cover gives NaN.
"""
