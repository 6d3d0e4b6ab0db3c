FROM firedrakeproject/firedrake-vanilla-default:2026.10.0
COPY . /opt/sbm_firedrake
WORKDIR /opt/sbm_firedrake
RUN scripts/with-firedrake python3 -m pip install --no-deps .
CMD ["make", "demo"]
