"""What `pipeline` and `flows` use of the engine beyond its public names. It is not for users.

The import rules keep them out of the engine's folders, which are therefore free to change.
"""

from sbc_engine.kernel_cache import engine_digest
from sbc_engine.methods.table import AUTO, METHODS, VALIDATORS, method_for
from sbc_engine.model.batch import Batch, Floats, Integers
from sbc_engine.model.capacity import places
from sbc_engine.model.changes import Change, apply_changes, read_change
from sbc_engine.model.classes import CLASS_DIM, MOST_CLASSES
from sbc_engine.model.days import DAY, WEEKDAYS, parse_days
from sbc_engine.model.durations import Duration, format_duration, to_length, to_seconds, to_start
from sbc_engine.model.fields import FIELDS, MOST_SERVERS, Field
from sbc_engine.model.figures import STANDARD_MEASURES, measures_for
from sbc_engine.model.labelling import Labelling
from sbc_engine.model.loads import hours_off_duty, mean_service, offered_load, people_per_place
from sbc_engine.model.measures import MEASURES, overall, weight_of
from sbc_engine.model.scenario import arrays_of, features_of
from sbc_engine.model.values import checked
from sbc_engine.solving import check, estimate_seconds, inputs_by_step
from sbc_engine.staffing.bookings import Booking, Rostered, rostered
from sbc_engine.staffing.brief import DRAW, STAFFING_METHODS
from sbc_engine.staffing.classic import classic_name, expected_levels
from sbc_engine.staffing.goals import described
from sbc_engine.staffing.horizon import mapped
from sbc_engine.staffing.plans import Plan, Side, make_plan
from sbc_engine.staffing.rules import erlang_c_servers, occupancy_servers
from sbc_engine.staffing.shifts import parse_shift
from sbc_engine.staffing.wall_clock import clock_text, scenario_labels
from sbc_engine.warming import compile_together
from sbc_engine.wording import check_choice, did_you_mean, nearest, shown
