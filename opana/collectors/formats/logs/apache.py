"""The format of Apache's access logs. access.py reads them, as it does nginx's text. The stamp is the start."""

from opana.collectors.formats.logs.access import APACHE_TEXT
from opana.collectors.formats.logs.log_format_flag import with_log_format_flag

FORMATS = [with_log_format_flag(APACHE_TEXT)]
