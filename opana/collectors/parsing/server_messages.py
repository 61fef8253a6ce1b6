"""A pattern for servers' notices and errors, which in a container share one output with the access log."""

SERVER_MESSAGES = "|".join(
    [
        r"\d{4}/\d\d/\d\d [\d:]{8} \[[a-z]+\] |docker-entrypoint|\.sh: info: ",  # nginx
        r"\[\w{3} \w{3} +\d+ [\d:.]+ \d{4}\] \[|^AH\d{5}: ",  # Apache
        r"^[IWEF]\d{4} [\d:.]+ |^-{20}|^NGINX Ingress|^  (Release|Build|Repository|nginx version): ",  # ingress-nginx
        r"^\[[\d-]{10} [\d:.]+\]\[\d+\]\[|^[\d-]{10}T\S+\t(info|warn|warning|error|debug)\t",  # Envoy and Istio
        r"^[ -]*[a-z][A-Za-z]*:( \S+)?\s*$",  # The settings that Istio prints.
        r'^time="[^"]+" level=|^\S*\d{4}-\d\d-\d\dT\S+ \S*(TRC|DBG|INF|WRN|ERR) ',  # Traefik
    ]
)
