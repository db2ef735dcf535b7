"""The table of methods."""

from labcal.diagnostics.stops import require_places
from labcal.methods.joint.far import FAR_JOINT
from labcal.methods.joint.near import NEAR_JOINT
from labcal.methods.method import Method, Needs
from labcal.methods.paper.far_field import FAR_FIELD
from labcal.methods.paper.near_field import NEAR_FIELD
from labcal.methods.paper.traditional import TRADITIONAL
from labcal.methods.wide.method import WIDE

TABLE: dict[str, Method] = {
    "nf-joint": NEAR_JOINT,
    "ff-joint": FAR_JOINT,
    "nf": NEAR_FIELD,
    "ff": FAR_FIELD,
    "tc": TRADITIONAL,
    "wide": WIDE,
}
METHODS = tuple(TABLE)
AUTO = Needs(
    advice="labcal looks at the recording, and takes wide if the room allows; else nf-joint or ff-joint.",
    check_plan=require_places,
)
