"""The upsets over Tango: `python -m tests.campaign.upsets`."""

from tests.campaign.upsets.run import main
from tests.campaign.upsets.site import TangoSite
from tests.support.runs import private_tango

with private_tango() as sandbox:
    main(lambda tree: TangoSite(tree, sandbox), "Tango")
