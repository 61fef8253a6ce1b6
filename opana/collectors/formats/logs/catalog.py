"""The formats of request logs."""

from opana.collectors.formats.format import Format
from opana.collectors.formats.logs.access import APACHE_TEXT, NGINX_TEXT
from opana.collectors.formats.logs.aws import ALB, ELB
from opana.collectors.formats.logs.caddy import CADDY
from opana.collectors.formats.logs.envoy import ENVOY
from opana.collectors.formats.logs.haproxy import HAPROXY
from opana.collectors.formats.logs.iis import IIS
from opana.collectors.formats.logs.ingress import INGRESS_NGINX
from opana.collectors.formats.logs.line_readers import make_log_format
from opana.collectors.formats.logs.log_format_flag import with_log_format_flag
from opana.collectors.formats.logs.nginx_json import NGINX_JSON
from opana.collectors.formats.logs.pgbench import PGBENCH
from opana.collectors.formats.logs.postgresql import POSTGRESQL
from opana.collectors.formats.logs.traefik import TRAEFIK

FORMATS: tuple[Format, ...] = (
    with_log_format_flag(make_log_format("nginx", NGINX_TEXT, NGINX_JSON)),
    with_log_format_flag(APACHE_TEXT),
    INGRESS_NGINX,
    HAPROXY,
    ENVOY,
    ALB,
    ELB,
    IIS,
    CADDY,
    TRAEFIK,
    POSTGRESQL,
    PGBENCH,
)
