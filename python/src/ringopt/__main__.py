"""``python -m ringopt`` is the ``ringopt`` command."""

from ringopt._command import main

main()
