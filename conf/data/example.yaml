# La Haute Borne, which ships with the package. A site's own file has the same keys as `data.*`.
path: []
