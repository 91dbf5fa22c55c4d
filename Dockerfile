FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY client client
COPY services services
COPY shared shared
RUN python -m venv /opt/gridlane \
    && /opt/gridlane/bin/pip install --no-cache-dir --constraint requirements.lock .

FROM python:3.11-slim-bookworm
# The Redis image's user is 999 too, so a party's store can read that party's secrets.
# A new volume takes its owner from the folder that it is mounted on.
RUN groupadd --gid 999 gridlane \
    && useradd --uid 999 --gid 999 --create-home gridlane \
    && install -d -o 999 -g 999 -m 700 \
        /secrets/tso /secrets/dso /secrets/coordinator /secrets/client /kernels
COPY --from=build /opt/gridlane /opt/gridlane
ENV PATH=/opt/gridlane/bin:$PATH PYTHONUNBUFFERED=1
USER 999:999
WORKDIR /home/gridlane
CMD ["gridlane", "--help"]
