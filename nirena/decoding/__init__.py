"""Linear decoding on parcels, with weights in the space of the images."""

from ._decoders import ParcelDecoder, ParcelDecoderRegressor
from ._folds import Folds as Folds
from ._wrappers import ParcelClassifier, ParcelRegressor, make_decoder

__all__ = [
    "ParcelClassifier",
    "ParcelDecoder",
    "ParcelDecoderRegressor",
    "ParcelRegressor",
    "make_decoder",
]
