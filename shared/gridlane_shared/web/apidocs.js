// The address is relative so that the page works behind a proxy's path prefix.
// Swagger UI's validator badge would send it to swagger.io, so that is off.
SwaggerUIBundle({ url: "openapi.json", dom_id: "#api", validatorUrl: null, deepLinking: true });
