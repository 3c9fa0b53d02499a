// A webpack loader. It gives the package that its query names, or an empty module if that is not installed.
module.exports = function peerLoader() {
  const name = this.query.slice(1);
  const done = this.async();
  this.resolve(this.context, name, error => {
    // A package that is declared external need not be installed where the build runs.
    const isExternal = JSON.stringify(this._compiler?.options.externals ?? '').includes(
      `"${name}"`,
    );
    done(
      null,
      error && !isExternal ? 'module.exports = {};' : `module.exports = require('${name}');`,
    );
  });
};
