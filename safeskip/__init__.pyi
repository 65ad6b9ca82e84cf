from .control.feedback import LinearFeedback as LinearFeedback
from .control.feedback import lqr as lqr
from .control.limits import Limits as Limits
from .control.mip import MixedIntegerPolicy as MixedIntegerPolicy
from .control.monitor import Monitor as Monitor
from .control.policies import bang_bang as bang_bang
from .control.policies import no_skip as no_skip
from .control.policies import periodic as periodic
from .control.policies import threshold as threshold
from .control.rmpc import RobustMPC as RobustMPC
from .control.terms import CONTROL as CONTROL
from .control.terms import SKIP as SKIP
from .control.terms import Decision as Decision
from .control.terms import Situation as Situation
from .errors import InputError as InputError
from .errors import RunError as RunError
from .errors import SetError as SetError
from .learning.balanced import balanced as balanced
from .learning.environment import SkipEnv as SkipEnv
from .networks.autopilot import Autopilot as Autopilot
from .scenarios.scenario import Scenario as Scenario
from .sets.polytope import Polytope as Polytope
from .sets.safe_sets import SafeSets as SafeSets
from .sets.system import LinearSystem as LinearSystem

__version__: str
