"""Any of sinter's decoders as a rule."""

import contextlib
import functools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import sinter
import stim

from ftps_stim.arrays import Bools, Bytes, Floats, Words
from ftps_stim.rules.decodings import CompiledBlock
from ftps_stim.rules.own_decoder import Decode, DecoderRule
from ftps_stim.rules.shots import Shots


class SinterRule(DecoderRule):
    """Predicts as a `sinter.Decoder` does in sinter. It has no confidence, but ranks last any shot that it flags."""

    _as_in_sinter = True
    _decoder: sinter.Decoder

    def __init__(self, name: str, decoder: sinter.Decoder) -> None:
        super().__init__()
        # sinter asks for no base class either, and Chromobius has none.
        if isinstance(decoder, type) or not {"compile_decoder_for_dem", "decode_via_files"} & set(dir(decoder)):
            raise ValueError(
                f"The decoder {name!r} is {decoder!r}, which cannot decode the shots that it is given. "
                f"Give an instance of sinter.Decoder or of ft.Rule."
            )
        vars(self).update(label=name, _decoder=decoder)

    def __repr__(self) -> str:
        return f"<sinter's decoder {self.name}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SinterRule) and (self.name, self._decoder) == (other.name, other._decoder)

    def __hash__(self) -> int:
        return hash(self.name)

    def compile(self, dem: stim.DetectorErrorModel) -> Decode:
        """The function that it returns takes the shots bit-packed."""
        predict, width = self._predictor(dem), -(-dem.num_observables // 8)

        def decode(packed: Bytes) -> tuple[Bools, Floats]:
            with self._naming_what_is_missing():
                answer = np.asarray(predict(packed))
            if answer.dtype != np.uint8 or answer.shape not in [(len(packed), width), (len(packed), width + 1)]:
                raise ValueError(
                    f"The decoder {self.label} gave {answer.dtype} of shape {answer.shape} for {len(packed)} shots. "
                    f"sinter needs bit-packed predictions: uint8 of shape {(len(packed), width)}."
                )
            flips = np.unpackbits(answer, axis=1, count=dem.num_observables, bitorder="little").view(np.bool_)
            # With a further byte, a decoder asks sinter to discard the shot.
            return flips, np.where(answer[:, width:].any(axis=1), -1.0, 0.0)

        return decode  # type: ignore[return-value]

    def soft_information(self, shots: Shots) -> Floats:
        # A flag rests on the whole history, which a rule with a decision round does not see.
        return super().soft_information(shots) if self.decision_round is None else np.zeros((len(shots), 1))

    def _parameters(self) -> list[object]:
        return []

    def _digest(self, block: CompiledBlock) -> str:
        # A user's rule, or another decoder, may have gone by the same name.
        return f"sinter.{type(self._decoder).__name__}"

    def _rows(self, words: Words, detectors: int) -> Bytes:
        return words.view(np.uint8)[:, : -(-detectors // 8)].copy()

    def _predictor(self, dem: stim.DetectorErrorModel) -> Callable[[Bytes], Bytes]:
        if hasattr(self._decoder, "compile_decoder_for_dem"):
            with contextlib.suppress(NotImplementedError), self._naming_what_is_missing():
                compiled = self._decoder.compile_decoder_for_dem(dem=dem)
                return lambda packed: compiled.decode_shots_bit_packed(bit_packed_detection_event_data=packed)
        return functools.partial(self._predict_via_files, dem)

    def _predict_via_files(self, dem: stim.DetectorErrorModel, packed: Bytes) -> Bytes:
        with tempfile.TemporaryDirectory() as folder:
            model, shots, flips, scratch = (Path(folder, name) for name in ("dem.dem", "dets.b8", "obs.b8", "scratch"))
            dem.to_file(model)
            packed.tofile(shots)
            scratch.mkdir()
            self._decoder.decode_via_files(
                num_shots=len(packed),
                num_dets=dem.num_detectors,
                num_obs=dem.num_observables,
                dem_path=model,
                dets_b8_in_path=shots,
                obs_predictions_b8_out_path=flips,
                tmp_dir=scratch,
            )
            answer = np.fromfile(flips, dtype=np.uint8)
        return answer if len(answer) % len(packed) else answer.reshape(len(packed), -1)

    @contextlib.contextmanager
    def _naming_what_is_missing(self) -> Iterator[None]:
        try:
            yield
        except ImportError as error:
            raise ValueError(f"The decoder {self.label} needs a package. Install it. {error}".strip()) from error
