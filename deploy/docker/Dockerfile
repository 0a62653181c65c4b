# From the repository's root: docker build -f deploy/docker/Dockerfile -t mencius-n .
ARG BASE=node:22-bookworm-slim

FROM ${BASE} AS build
WORKDIR /opt/mencius
COPY package.json package-lock.json ./
# The native modules come prebuilt, so no install script has to run.
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY . .
# COPY keeps the modes of the clone, which a strict umask closes to the user that runs the node.
RUN chmod -R a+rX . && npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund

FROM ${BASE}
COPY --from=build /opt/mencius /opt/mencius
# A new volume takes the owner of the folder that it is mounted on.
RUN ln -s /opt/mencius/dist/cli/main.js /usr/local/bin/mencius \
  && install -d -o 1000 -g 1000 -m 700 /var/lib/mencius /etc/mencius/keys
USER 1000:1000
EXPOSE 7100 7101 7102 7103
ENTRYPOINT ["mencius"]
CMD ["--help"]
