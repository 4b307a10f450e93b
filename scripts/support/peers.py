"""Other libraries' decoders as rules. None is a dependency: `pip install ldpc chromobius tesseract-decoder`."""

import dataclasses
import importlib
from typing import Any, ClassVar

import numpy as np
import stim
from scipy.sparse import csc_matrix

import ftps_stim as ft
from ftps_stim.arrays import Bools, Floats
from ftps_stim.model.errors import Errors
from ftps_stim.rules.own_decoder import Decode


class Peer(ft.DecoderRule):
    library: ClassVar[str]

    def imported(self) -> Any:
        return importlib.import_module(self.library)


class BpLsd(Peer):
    """Min-sum for 30 rounds, then LSD-0. It ranks by the 2-norm of the clusters' weights (arXiv:2510.05795)."""

    label, library = "bp-lsd", "ldpc"
    ranks: ClassVar[bool] = True

    def compile(self, dem: stim.DetectorErrorModel) -> Decode:
        errors = Errors.of(dem).whole().merged()
        flips, weights = errors.detectors, np.log(1 / errors.probabilities - 1)
        checks = csc_matrix((np.ones_like(flips.items), flips.items, flips.starts), (dem.num_detectors, len(errors)))
        decoder = self.imported().BpLsdDecoder(
            checks.astype(np.uint8), error_channel=errors.probabilities.tolist(), max_iter=30, always_run_lsd=self.ranks
        )
        decoder.set_do_stats(self.ranks)

        def decode(events: Bools) -> tuple[Bools, Floats]:
            classes, norms = np.zeros(len(events), dtype=np.int64), np.zeros(len(events))
            for shot in np.flatnonzero(events.any(axis=1)):
                classes[shot] = np.bitwise_xor.reduce(errors.masks[decoder.decode(events[shot].astype(np.uint8)) == 1])
                clusters = decoder.statistics["individual_cluster_stats"].values() if self.ranks else ()
                norms[shot] = np.linalg.norm([weights[one["final_bits"]].sum() for one in clusters if one["active"]])
            return classes[:, None] >> np.arange(dem.num_observables) & 1 == 1, -np.log(norms / weights.sum() + 1e-9)

        return decode


class BareBpLsd(BpLsd):
    """The same with no confidence, which is quicker."""

    label, ranks = "bp-lsd-bare", False


class Chromobius(Peer):
    """It ranks by the weight of its matching."""

    label = library = "chromobius"

    def compile(self, dem: stim.DetectorErrorModel) -> Decode:
        decoder = self.imported().compile_decoder_for_dem(dem)

        def decode(events: Bools) -> tuple[Bools, Floats]:
            packed = np.packbits(events, axis=1, bitorder="little")
            flips, weights = decoder.predict_weighted_obs_flips_from_dets_bit_packed(packed)
            return np.unpackbits(flips, axis=1, count=dem.num_observables, bitorder="little") == 1, -weights

        return decode


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tesseract(Peer):
    """The long-beam or short-beam setting that its README recommends. It gives no confidence."""

    beam: str

    label, library = "tesseract", "tesseract_decoder"

    def compile(self, dem: stim.DetectorErrorModel) -> Decode:
        library = self.imported()
        queue, beam, count = {"long": (1_000_000, 20, 21), "short": (200_000, 15, 16)}[self.beam]
        orders = library.utils.build_det_orders(dem, count, library.utils.DetOrder.DetIndex)
        decoder = library.tesseract.TesseractConfig(
            dem=dem, pqlimit=queue, det_beam=beam, beam_climbing=True, det_orders=orders, no_revisit_dets=True
        ).compile_decoder()
        return lambda events: (decoder.decode_batch(events), np.zeros(len(events)))


class PublishedGap(ft.DecoderRule):
    """The plain gap on a graph from a file, as for *Magic state cultivation*. Its further detectors are quiet."""

    label = "published-gap"

    def __init__(self, graph: str) -> None:
        super().__init__()
        self._graph = graph

    def compile(self, dem: stim.DetectorErrorModel) -> Decode:
        decoder = ft.GapDecoder.from_dem(stim.DetectorErrorModel(self._graph))

        def decode(events: Bools) -> tuple[Bools, Floats]:
            packed = np.packbits(events, axis=1, bitorder="little")
            packed = np.pad(packed, [(0, 0), (0, -(-decoder.num_detectors // 8) - packed.shape[1])])
            result = decoder.decode_batch(packed, bit_packed=True)
            return result.predictions, result.gaps

        return decode
