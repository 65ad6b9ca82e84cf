"""Export a monitor as C99, with a certificate that covers that C, and verify such an export.

Start at `generation.generate`. The logic of the C is written by hand and stands in the folder c/,
with NAME in place of the monitor's name. Only the constants are generated.

How a monitor becomes C:

1. `safety_constants` computes the constants that safety rests on, such as the plant's matrices and
   the bounds of X_I. It tightens each bound by the rounding error that `rounding` derives.
2. `claims` checks that the certificate still holds for these rounded constants. If it does not,
   `generation` computes the sets again with a wider rounding margin and returns to step 1.
3. `policies` and `controllers` add their constants. Safety does not rest on these, because the C
   checks every input before it returns it.
4. `numbers` stores all constants in the certificate and prints them as C. `sources` picks the files
   of c/ that this monitor needs, and `generation.write` puts everything in a folder.

How `safeskip verify` checks such a folder, in `verification.audit`:

1. `certificates.verifier` has already checked the sets themselves.
2. Each file that safety rests on must equal the text that the certificate's constants and c/ give.
   The C of an earlier release is recognised by the digests in `releases` instead.
3. The claims of `claims` must hold for those constants and the entries that `certificate` reads.
4. The folder must hold no other C, apart from the policy, the controller and the example.

`compiled` builds an export with the host's compiler, so that tests and sweeps can run it.
"""
